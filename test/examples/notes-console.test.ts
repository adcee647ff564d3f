import { once } from 'node:events';
import { connect } from 'node:net';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { paste, runExample, startExample } from '../support/example';

let example;
beforeAll(async () => void (example = await startExample('start')));
afterAll(() => example?.interrupt());

const lineFor = (label) => example.curlLines.find((line) => line.label.includes(label)).command;

test('it prints its URL, the logins and the route table, and no warning', () => {
  const { stdout, stderr } = example.printed;
  expect(stdout).toContain(`Notes is running at ${example.url}`);
  for (const login of ['viewer', 'editor', 'admin']) expect(example.passwordOf(login)).toMatch(/^[\da-f]{12}$/);
  expect(stdout).toMatch(/^GET +\/api\/export +required .*requireLicense\(gold, Export\)/m);
  expect(stderr).toBe('');
});

test('each curl line gives the status that it is labelled with, also when all are pasted again', async () => {
  const { curlLines } = example;
  expect(new Set(curlLines.map(({ status }) => status))).toEqual(new Set([200, 201, 302, 401, 403]));
  for (const { label, command, status } of [...curlLines, ...curlLines]) {
    expect((await paste(command)).status, label).toBe(status);
  }
});

test.each([
  ['no credentials', 'Unauthorized', '401 GET /api/notes as anonymous, stopped by auth security'],
  ['a signed token', 'Welcome to General', '200 GET /api/notes as viewer'],
  ['rewrites the URL', 'Welcome to Marketing', '200 GET /api/notes as viewer'],
  ['onPostAuth', 'closed to you', '403 GET /api/notes as viewer, stopped by onPostAuth spaceAccess: it needs the role'],
  ['an upload', '"text":"Sent by curl.","author":"admin-script"', '201 POST /api/notes/import as admin-script'],
  ['wants a gold license', 'gold license', '403 GET /api/export as admin-script, stopped by guard requireLicense'],
])('the line "%s" does what it says, and its decision is printed', async (label, body, decision) => {
  expect((await paste(lineFor(label))).body).toContain(body);
  await example.waitFor(decision);
});

test('the redirect stays in the space, and remembers the page', async () => {
  const { head } = await paste(lineFor('redirected'));
  expect(head).toContain('location: /s/marketing/login?next=%2Fs%2Fmarketing%2F');
});

test.each([
  ['/s/finance/api/notes', 403],
  ['/s/%66inance/api/notes', 403],
  ['/s/marketing/../finance/api/notes', 403],
  ['/s/marketing/s/finance/api/notes', 404],
  ['/s/unknown/api/notes', 404],
])('a viewer gets no notes from %s', async (path, status) => {
  const answer = await paste(lineFor('a signed token').replace('/api/notes', `${path} --path-as-is`));
  expect(answer.status).toBe(status);
  expect(answer.body).not.toContain('Welcome');
});

test('a viewer cannot write', async () => {
  expect((await paste(`${lineFor('a signed token')} -d title=Unwanted`)).status).toBe(403);
  expect((await paste(lineFor('a signed token'))).body).not.toContain('Unwanted');
});

test('a port that is taken ends it with a message', async () => {
  const { port } = new URL(example.url);
  const second = runExample('start', Number(port));
  expect(await second.exitCode).toBe(1);
  expect(second.printed.stderr).toContain(port);
});

test('Ctrl-C stops it cleanly, even while a browser holds a spare connection', async () => {
  const { url, interrupt, printed } = await startExample('start');
  const spare = connect(Number(new URL(url).port), '127.0.0.1').on('error', () => {});
  onTestFinished(() => void spare.destroy());
  await once(spare, 'connect');

  expect(await interrupt()).toBe(0);
  expect(printed.stderr).toBe('');
  await expect(fetch(url)).rejects.toThrow();
});
