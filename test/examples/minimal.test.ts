import { expect, onTestFinished, test } from 'vitest';
import { paste, startExample } from '../support/example';

test('the curl lines of the minimal example give the statuses that they are labelled with', async () => {
  const { curlLines, interrupt, printed } = await startExample('start:minimal');
  onTestFinished(interrupt);

  const answers = await Promise.all(curlLines.map(({ command }) => paste(command)));

  expect(answers.map(({ status }) => status)).toEqual(curlLines.map(({ status }) => status));
  expect(answers.map(({ body }) => JSON.parse(body))).toMatchObject([
    { statusCode: 401 },
    { id: 'user-1' },
    { id: 'user-1' },
    { statusCode: 403, message: 'Account suspended.' },
  ]);
  expect(printed.stderr).toBe('');
});
