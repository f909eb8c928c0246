import js from '@eslint/js';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** An import that leaves the example's folder, or goes round the package's entry points. */
const PRIVATE_PATH = String.raw`(^|\x2f)\.\.(\x2f|$)|^\x2f|^tfjs-slide\x2f(src|dist)\b`;

export default tseslint.config(
  { ignores: ['**/dist', '**/.cache', 'addon', 'src/kernels/{calls,wasm/binary}.ts'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: { ...globals.node, ...globals.browser } } },
  { files: ['src/**'], rules: { '@typescript-eslint/explicit-module-boundary-types': 'error' } },
  {
    files: ['examples/**'],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector: `Literal.source[value=/${PRIVATE_PATH}/]`,
          message:
            'An example must work when copied. Import tfjs-slide, or a file beside this one.',
        },
      ],
    },
  },
);
