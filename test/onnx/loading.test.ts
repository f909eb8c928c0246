import { fileURLToPath } from 'node:url';
import { expect, test, vi } from 'vitest';

const loaded = vi.hoisted(() => vi.fn());
vi.mock('@bufbuild/protobuf/wire', (original) => (loaded(), original()));

test('the protobuf library is loaded only once a head is cut', async () => {
  const { cutHead } = await import('../../src/head.js');
  expect(loaded).not.toHaveBeenCalled();
  await cutHead(fileURLToPath(new URL('fixtures/matmul.onnx', import.meta.url)));
  expect(loaded).toHaveBeenCalledOnce();
});
