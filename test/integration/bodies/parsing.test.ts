import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { bodyServer, bytes, FORM_TYPE, JSON_TYPE } from '../../support/bodies';

describe('JSON', () => {
  test.each([null, false, 0, '', [], { a: { b: [1] } }, { constructor: 'x' }].map((value) => [value]))(
    '%j reaches the validator',
    async (value) => {
      const { send, received } = await bodyServer();
      await send(JSON_TYPE, JSON.stringify(value));
      expect(received).toEqual([value]);
    },
  );

  test('is assumed when there is no content type', async () => {
    const { send, received } = await bodyServer();
    await send(undefined, '{"a":1}');
    expect(received).toEqual([{ a: 1 }]);
  });

  test.each([
    ['a trailing comma in an object', '{"a":1,}', 1, 8],
    ['a trailing comma in a list', '[1,2,]', 1, 6],
    ['a trailing comma on a later line', '{\n  "a": [\n    1,\n  ]\n}', 4, 3],
    ['a trailing comma among CRLF line ends', '{\r\n  "a": 1,\r\n}', 3, 1],
    ['a trailing comma after a byte-order mark', '\ufeff[1,]', 1, 4],
    ['a missing value', '{"a":}', 1, 6],
    ['a missing comma', '{"a":1 "b":2}', 1, 8],
    ['single quotes', `{"a":'b'}`, 1, 6],
    ['a bare key', '{a:1}', 1, 2],
    ['a capital in True', '{"a": True}', 1, 7],
    ['NaN', '[1, NaN]', 1, 5],
    ['a comment', '// note\n{}', 1, 1],
    ['a line break in a string', '["a\nb"]', 1, 4],
    ['a bad escape', '["C:\\dir"]', 1, 6],
    ['a second value', '{}\n{}', 2, 1],
    ['a fault after a string that holds punctuation', '["a\\",]", ]', 1, 11],
    ['an open list', '[1,', 1, 4],
    ['an open string', '"abc', 1, 5],
    ['the word undefined', 'undefined', 1, 1],
  ])('%s is a 400 that says where', async (_, text, line, column) => {
    const { send, handler } = await bodyServer();
    const message = expect.stringContaining(`(line ${line}, column ${column})`);
    expect(await send(JSON_TYPE, text)).toMatchObject({ status: 400, message });
    expect(handler).not.toHaveBeenCalled();
  });

  test('a syntax error quotes the body neither to the client nor to the log', async () => {
    const { send, logs, decision } = await bodyServer();
    const { status, text } = await send(JSON_TYPE, '{"password": swordfish}');
    expect(status).toBe(400);
    expect(JSON.stringify([text, logs, await decision])).not.toContain('swordfish');
  });

  test('a stray character between any two tokens is reported at its own position', async () => {
    const { send, handler } = await bodyServer();
    const samples = fc.tuple(fc.jsonValue({ maxDepth: 3 }), fc.nat());
    for (const [value, pick] of fc.sample(samples, { seed: 7, numRuns: 60 })) {
      const lines = JSON.stringify(value, null, 1).split('\n');
      const at = pick % lines.length;
      const { message } = await send(JSON_TYPE, lines.with(at, `?${lines[at]}`).join('\n'));
      expect(message).toContain(`(line ${at + 1}, column 1)`);
    }
    expect(handler).not.toHaveBeenCalled();
  });
});

describe('forms', () => {
  test.each([
    ['a=1&a=2&b=3', { a: ['1', '2'], b: '3' }],
    ['a+b=c+d%2Be', { 'a b': 'c d+e' }],
    ['a&b=&&=c', { a: '', b: '', '': 'c' }],
    ['a=b=c%26d', { a: 'b=c&d' }],
    ['a=100%&b=%zz&c=%2541', { a: '100%', b: '%zz', c: '%41' }],
    ['a[b]=1&c.d=2', { 'a[b]': '1', 'c.d': '2' }],
    ['toString=1&constructor=2', { toString: '1', constructor: '2' }],
    ['a=%EF%BB%BFb', { a: '\ufeffb' }],
  ])('reads %s', async (text, value) => {
    const { send, received } = await bodyServer();
    await send(FORM_TYPE, text);
    expect(received.map(Object.entries)).toEqual([Object.entries(value)]);
  });

  test('whatever URLSearchParams writes arrives unchanged', async () => {
    const { send, received } = await bodyServer();
    const text = fc.string({ unit: 'binary' });
    const forms = fc.sample(fc.uniqueArray(fc.tuple(text, text), { selector: ([name]) => name }), { seed: 7 });
    for (const pairs of forms) await send(FORM_TYPE, new URLSearchParams(pairs).toString());
    expect(received).toEqual(forms.map((pairs) => Object.fromEntries(pairs)));
  });
});

test.each([
  [JSON_TYPE, undefined],
  [FORM_TYPE, {}],
  ['text/plain', ''],
  ['application/octet-stream', bytes()],
])('an empty %s body gives the same value with a length and in chunks', async (type, value) => {
  const { send, sendChunked, received } = await bodyServer();
  await send(type, '');
  await sendChunked(type, '');
  expect(received).toEqual([value, value]);
});

test.each([
  [JSON_TYPE, '{"__proto__":{"admin":true}}'],
  [JSON_TYPE, '[{"a":{"__proto__":null}}]'],
  [JSON_TYPE, '{"\\u005f_proto__":1}'],
  [FORM_TYPE, '__proto__=1'],
  [FORM_TYPE, 'a=1&%5F_proto__=1'],
])('a __proto__ key is a 400: %s %s', async (type, text) => {
  const { send, handler } = await bodyServer();
  expect(await send(type, text)).toMatchObject({ status: 400, message: expect.stringContaining('__proto__') });
  expect(handler).not.toHaveBeenCalled();
});

test('__proto__ is fine as a value', async () => {
  const { send, received } = await bodyServer();
  await send(JSON_TYPE, '{"a":"__proto__"}');
  expect(received).toEqual([{ a: '__proto__' }]);
});
