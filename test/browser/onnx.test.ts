import { expect, test } from 'vitest';
import { cutHead } from '../../src/head.js';
import { fixture } from '../onnx/models.js';
import { openEntryPage } from './entry-page.js';

test('a page cuts a model as Node does, and fetches the reader only then', async () => {
  const files = ['external.onnx', 'external.onnx_data'].map(fixture);
  const page = await openEntryPage('src/head.ts', 'cutHead', files);
  const requests: string[] = [];
  page.on('request', (request) => requests.push(request.url()));

  const inPage = await page.evaluate(async () => {
    const get = async (path) => (await fetch(path)).arrayBuffer();
    const cut = await window['cutHead'](await get('external.onnx'), { externalData: get });
    return [[...cut.body], [...cut.weights], [...cut.bias]];
  });
  const { body, weights, bias } = await cutHead(files[0]);
  expect(inPage).toEqual([[...body], [...weights], [...bias]]);
  expect(requests).toContainEqual(expect.stringContaining('find-head'));
});
