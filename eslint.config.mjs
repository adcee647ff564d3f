import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** A folder may import only the folders after it. */
const LAYERS = [
  'testing',
  'client',
  'plugins',
  'server',
  'guards',
  'router',
  'auth',
  'lifecycle',
  'request',
  'response',
  'logging',
  'options',
];

function importRules(layer, index) {
  const below = LAYERS.slice(index + 1);
  const patterns = [
    {
      regex: `^\\.\\.(?!/(${below.join('|') || '$^'})$)`,
      message: `src/${layer} may import only the index of: ${below.join(', ') || 'no other folder'}.`,
    },
    { regex: '^\\.(/index)?/?$', message: "A folder's own index would make a cycle." },
    { regex: '^(ioredis|hapi-gatehouse)($|/)', message: 'The source never loads this.' },
  ];
  if (layer !== 'server') patterns.push({ regex: '^@hapi/(hapi|inert)($|/)', message: 'Only src/server knows hapi.' });
  if (layer === 'client') {
    patterns.push({ regex: '^(?!\\./)', allowTypeImports: true, message: 'The client imports types only.' });
  }
  return {
    files: [`src/${layer}/**/*.ts`],
    rules: { '@typescript-eslint/no-restricted-imports': ['error', { patterns }] },
  };
}

export default defineConfig(
  { ignores: ['dist', 'coverage'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: {
      curly: ['error', 'multi-line'],
      '@typescript-eslint/no-unused-vars': ['error', { args: 'none', ignoreRestSiblings: true }],
    },
  },
  { files: ['**/*.cjs'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  { files: ['test/**'], rules: { '@typescript-eslint/no-explicit-any': 'off' } },
  {
    files: ['src/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      '@typescript-eslint/consistent-type-imports': 'error',
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      '@typescript-eslint/no-empty-object-type': ['error', { allowInterfaces: 'always' }],
      '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }],
    },
  },
  LAYERS.map(importRules),
);
