/** Omikuji and fastText on the WordNet task: a few settings each, one thread, CPU seconds. */
import { saveResult, type Row } from './lib/part.js';
import { hasPythonPeer, NOT_RUN, runPython } from './lib/peers.js';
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
    const job = { peer, settings, folder, threads: 1 };
    const [result] = await runPython<Record<string, number>>('specialists', job);
    rows.push({
      Peer: `${peer} ${result.version}`,
      Setting,
      'Validation P@1': result.validation,
      'Test P@1': result.test,
      'Training (CPU s)': result.trainSeconds,
      'Query (µs)': result.querySeconds * 1e6,
      'Model (MB)': result.bytes / 1e6,
    });
  } else {
    rows.push({ Peer: peer, Setting, 'Test P@1': NOT_RUN });
  }
  const specialists = rows.toSorted((a, b) => String(a.Peer).localeCompare(String(b.Peer)));
  saveResult('specialists', { specialists }, { print: rows.length === RUNS.length });
}
