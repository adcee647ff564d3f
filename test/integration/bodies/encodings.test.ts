import { describe, expect, test } from 'vitest';
import { bodyServer, bytes, FORM_TYPE, JSON_TYPE } from '../../support/bodies';

const utf16le = (text) => Buffer.from(text, 'utf16le');
const utf16be = (text) => utf16le(text).swap16();
const latin1 = (text) => Buffer.from(text, 'latin1');
const BOM = '\ufeff';

describe.each([
  { type: JSON_TYPE, text: '{"dish":"Entrée"}', value: { dish: 'Entrée' } },
  { type: 'application/merge-patch+json', text: '{"dish":"Entrée"}', value: { dish: 'Entrée' } },
  { type: FORM_TYPE, text: 'dish=Entrée&n=1', value: { dish: 'Entrée', n: '1' } },
  { type: 'text/plain', text: 'Entrée\r\n', value: 'Entrée\r\n' },
])('$type', ({ type, text, value }) => {
  test.each([
    ['in UTF-8', type, bytes(text)],
    ['with a byte-order mark', type, bytes(BOM + text)],
    ['in UTF-16LE with a mark', type, utf16le(BOM + text)],
    ['in UTF-16BE with a mark', type, utf16be(BOM + text)],
    ['in little-endian bytes declared as utf-16', `${type}; charset=utf-16`, utf16le(text)],
    ['in big-endian bytes declared as utf-16', `${type}; charset=utf-16`, utf16be(text)],
    ['in declared UTF-16BE', `${type}; charset=utf-16be`, utf16be(text)],
    ['in declared Latin-1', `${type}; charset=iso-8859-1`, latin1(text)],
    ['with a quoted charset', `${type};charset="windows-1252"`, latin1(text)],
    ['with spaces around the charset', `${type} ; charset = latin1`, latin1(text)],
    ['with the type in capitals', `${type}; charset=iso-8859-1`.toUpperCase(), latin1(text)],
    ['with a mark that contradicts the charset', `${type}; charset=iso-8859-1`, bytes(BOM + text)],
  ])('gives the same value %s', async (_, contentType, body) => {
    const { send, received } = await bodyServer();
    expect((await send(contentType, body)).status).toBe(200);
    expect(received).toEqual([value]);
  });

  test.each([
    ['UTF-8', type, latin1(text)],
    ['UTF-8', `${type}; charset=utf-8`, bytes(text, [0xe2, 0x82])],
    ['US-ASCII', `${type}; charset=us-ascii`, bytes(text)],
    ['UTF-16LE', `${type}; charset=utf-16`, utf16le(`${text}\ud800`)],
    ['UTF-16BE', type, bytes(utf16be(BOM + text), [0])],
    ['SHIFT_JIS', `${type}; charset=shift_jis`, bytes([0x41, 0x81])],
  ])('bytes that are not %s are a 400 that names it', async (name, contentType, body) => {
    const { send, handler } = await bodyServer();
    expect(await send(contentType, body)).toMatchObject({ status: 400, message: expect.stringContaining(name) });
    expect(handler).not.toHaveBeenCalled();
  });
});

test.each([
  ['windows-1252', [0x80, 0x93, 0x94], '€“”'],
  ['iso-8859-15', [0xa4], '€'],
  ['windows-1251', [0xc4, 0xe0], 'Да'],
  ['shift_jis', [0x95, 0xf1, 0x8d, 0x90], '報告'],
  ['gbk', [0xd6, 0xd0], '中'],
])('reads %s, as text and as the escapes of a form', async (charset, codes, text) => {
  const { send, received } = await bodyServer();
  await send(`text/plain; charset=${charset}`, bytes(codes));
  await send(`${FORM_TYPE}; charset=${charset}`, `a=${codes.map((code) => `%${code.toString(16)}`).join('')}`);
  expect(received).toEqual([text, { a: text }]);
});

test.each([utf16le, utf16be])('recognises JSON in UTF-16 with neither mark nor charset (%#)', async (encode) => {
  const { send, received } = await bodyServer();
  await send(JSON_TYPE, encode('["報告 😀"]'));
  expect(received).toEqual([['報告 😀']]);
});

test('keeps a replacement character that the client really sent', async () => {
  const { send, received } = await bodyServer();
  await send('text/plain', 'a\ufffd');
  expect(received).toEqual(['a\ufffd']);
});

test('a form escape that is not UTF-8 is a 400', async () => {
  const { send, handler } = await bodyServer();
  const answer = await send(FORM_TYPE, 'dish=Entr%E9e');
  expect(answer).toMatchObject({ status: 400, message: expect.stringContaining('UTF-8') });
  expect(handler).not.toHaveBeenCalled();
});

test.each([
  ['utf-9', 'text/plain; charset=utf-9', bytes('a')],
  ['utf-32le', 'text/plain', bytes([0xff, 0xfe, 0, 0, 0x61, 0, 0, 0])],
])('the unsupported charset %s is a 415 that names it', async (name, type, body) => {
  const { send, handler } = await bodyServer();
  expect(await send(type, body)).toMatchObject({ status: 415, message: expect.stringContaining(name) });
  expect(handler).not.toHaveBeenCalled();
});
