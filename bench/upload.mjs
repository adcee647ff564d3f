// Streams a 1 GiB multipart upload to a fresh server process, and fails if that grows by more than 100 MiB.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { availableParallelism, cpus } from 'node:os';
import { json } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';

const MIB = 1024 * 1024;
const FILE_MIB = 1024;
const LIMIT_MIB = 100;
const BOUNDARY = `----${randomBytes(16).toString('hex')}`;
const CONSUMERS = { fast: Infinity, 'slow (32 MiB/s)': 32 * MIB };

function* form(hash) {
  yield `--${BOUNDARY}\r\nContent-Disposition: form-data; name="file"; filename="big.bin"\r\n\r\n`;
  const noise = randomBytes(MIB + FILE_MIB);
  for (let index = 0; index < FILE_MIB; index++) {
    // No two blocks are alike, so the hash also catches a wrong order.
    const block = noise.subarray(index, index + MIB);
    hash.update(block);
    yield block;
  }
  yield `\r\n--${BOUNDARY}--\r\n`;
}

async function upload(port) {
  const hash = createHash('sha256');
  const headers = { 'content-type': `multipart/form-data; boundary=${BOUNDARY}` };
  const outgoing = request({ host: '127.0.0.1', port, method: 'POST', headers, agent: false });
  const [[response]] = await Promise.all([once(outgoing, 'response'), pipeline(form(hash), outgoing)]);
  assert.deepEqual(await json(response), [{ size: FILE_MIB * MIB, sha256: hash.digest('hex') }]);
}

async function measure(bytesPerSecond) {
  const server = fork(new URL('upload-server.mjs', import.meta.url), [(FILE_MIB + 1) * MIB, bytesPerSecond]);
  try {
    const [{ port }] = await once(server, 'message');
    const start = performance.now();
    await upload(port);
    const seconds = (performance.now() - start) / 1000;
    server.send('report');
    const [{ idleRss, peakRss }] = await once(server, 'message');
    return { seconds, idleMib: idleRss / MIB, growthMib: (peakRss - idleRss) / MIB };
  } finally {
    server.kill();
  }
}

console.log(`Node ${process.version}, ${availableParallelism()} cores, ${cpus()[0]?.model}`);
for (const [name, bytesPerSecond] of Object.entries(CONSUMERS)) {
  const { seconds, idleMib, growthMib } = await measure(bytesPerSecond);
  console.log(
    `${name}: ${FILE_MIB} MiB arrived whole in ${seconds.toFixed(1)} s. ` +
      `Peak RSS was ${growthMib.toFixed(1)} MiB above the idle ${idleMib.toFixed(1)} MiB.`,
  );
  if (growthMib > LIMIT_MIB) {
    console.error(`That is over the limit of ${LIMIT_MIB} MiB.`);
    process.exitCode = 1;
  }
}
