/** RFC 6266: a plain ASCII name for old clients, and the exact name beside it when the two differ. */
export function attachment(filename: string): string {
  if (filename.trim() === '') return 'attachment';
  // Through a Buffer, so that half a surrogate pair cannot make the encoder throw.
  const name = Buffer.from(filename)
    .toString()
    .replace(/[\p{Cc}/\\\u202a-\u202e\u2066-\u2069]/gu, '_');
  const plain = name.replace(/[^ -~]|["%;]/gu, '_');
  if (plain === name) return `attachment; filename="${plain}"`;
  const exact = encodeURIComponent(name).replace(/['()*]/g, (c) => `%${c.charCodeAt(0).toString(16).toUpperCase()}`);
  return `attachment; filename="${plain}"; filename*=UTF-8''${exact}`;
}
