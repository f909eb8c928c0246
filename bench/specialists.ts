/** Omikuji and fastText on the WordNet task: the accuracy of a few settings each. */
import { NOT_RUN, saveResult, type Row } from './lib/part.js';
import { hasPythonPeer, startPython } from './lib/peers.js';
import { exportTask, wordNet } from './lib/task.js';

const RUNS = [
  ['omikuji', { branches: 2, depth: 20 }],
  ['fasttext', { loss: 'hs', lr: 0.5, epoch: 50 }],
  ['omikuji', { branches: 100, depth: 3 }],
  ['fasttext', { loss: 'hs', lr: 0.2, epoch: 100 }],
] as const;

const folder = exportTask(wordNet());
const rows: Row[] = [];
for (const [peer, settings] of RUNS) {
  const Setting = Object.entries(settings)
    .map((entry) => entry.join(' '))
    .join(', ');
  if (hasPythonPeer(peer)) {
    const python = await startPython('specialists', { peer, settings, folder, threads: 1 });
    const precision = async (split: string) =>
      (await python.call<{ precision: number }>('answer', split)).precision;
    await python.call('train');
    const { version, bytes } = await python.call<{ version: string; bytes: number }>('finish');
    rows.push({
      Peer: `${peer} ${version}`,
      Setting,
      'Validation P@1': await precision('validation'),
      'Test P@1': await precision('test'),
      'Model (MB)': bytes / 1e6,
    });
    await python.close();
  } else {
    rows.push({ Peer: peer, Setting, 'Test P@1': NOT_RUN });
  }
  const specialists = rows.toSorted((a, b) => String(a.Peer).localeCompare(String(b.Peer)));
  saveResult('specialists', { specialists }, { print: rows.length === RUNS.length });
}
