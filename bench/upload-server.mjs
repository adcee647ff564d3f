// The measured process of upload.mjs, which starts it.
import { createHttpServer } from 'hapi-gatehouse';
import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';

const [maxBytes, bytesPerSecond] = process.argv.slice(2).map(Number);

async function consume(stream) {
  const hash = createHash('sha256');
  const start = performance.now();
  let size = 0;
  for await (const chunk of stream) {
    hash.update(chunk);
    size += chunk.length;
    const aheadMs = (size / bytesPerSecond) * 1000 - (performance.now() - start);
    if (aheadMs > 10) await sleep(aheadMs);
  }
  return { size, sha256: hash.digest('hex') };
}

const http = createHttpServer({ port: 0 });
const body = { accepts: 'multipart/form-data', output: 'stream', maxBytes };
http.createRouter().post({ path: '/', options: { authRequired: false, body } }, async (context, request, response) => {
  const files = [];
  for await (const part of request.body) if (part.type === 'file') files.push(await consume(part.stream));
  return response.ok({ body: files });
});
await http.start();

const idleRss = process.memoryUsage.rss();
// The kernel's own high-water mark, in KiB: a sampler could miss the peak.
process.on('message', () => process.send({ idleRss, peakRss: process.resourceUsage().maxRSS * 1024 }));
process.on('disconnect', http.stop);
process.send({ port: http.getServerInfo().port });
