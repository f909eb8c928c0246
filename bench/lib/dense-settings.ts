const ADAGRAD = { optimizer: 'adagrad', learningRate: 0.1, epsilon: 1e-5, initialScale: 0.05 };
const ADAM = { optimizer: 'adam', learningRate: 0.01, epsilon: 1e-8, initialScale: 0.05 };

/**
 * The dense PyTorch runs. The rates were tuned on the validation rows of the first 12,000 synsets:
 * Adagrad's was the best of six settings. Adam did best there at 0.015, of three rates, and runs at
 * 0.01 on the whole task. Decayed Adagrad has our dropout and schedule.
 */
export const DENSE_SETTINGS = [
  { name: 'Adagrad, constant', ...ADAGRAD, dropout: 0.2, decay: false, epochs: 2.5 },
  { name: 'Adagrad, decayed', ...ADAGRAD, dropout: 0.4, decay: true, epochs: 4 },
  { name: 'Adam, decayed', ...ADAM, dropout: 0.2, decay: true, epochs: 2 },
];
