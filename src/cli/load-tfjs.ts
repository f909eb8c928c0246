/** Loads TF.js, which is an optional peer, for the commands that need it. */
export async function loadTfjs(): Promise<void> {
  const tf = await import('@tensorflow/tfjs').catch((cause: unknown) => {
    throw new Error('This command needs TF.js. Run: npm install @tensorflow/tfjs', { cause });
  });
  // This silences TF.js's advice to install tfjs-node.
  tf.enableProdMode();
}
