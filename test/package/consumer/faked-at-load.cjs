const { mock } = require('node:test');

mock.timers.enable({ apis: ['setImmediate'] });
const { createHttpServer } = require('hapi-gatehouse');

async function main() {
  const http = createHttpServer({ port: 0 });
  const options = { authRequired: false };
  http.createRouter().get({ path: '/', options }, (context, request, response) => response.ok({ body: 'reply' }));
  await http.start();

  // Pipelined, so that all are answered in one turn of the event loop.
  const socket = require('node:net').connect(http.getServerInfo().port, '127.0.0.1');
  const head = 'GET / HTTP/1.1\r\nhost: localhost\r\n';
  socket.setTimeout(10_000, () => socket.end()).write(`${head}\r\n`.repeat(199) + `${head}connection: close\r\n\r\n`);
  console.log((await require('node:stream/consumers').text(socket)).match(/reply/g).length);
  await http.stop();
}

void main();
