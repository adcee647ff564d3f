// The far side of `startServer`.
const loading = import(process.argv[2]);

function cpuMicroseconds() {
  const { user, system } = process.cpuUsage();
  return user + system;
}

process.on('message', async ({ name, argument }) => {
  const functions = { cpuMicroseconds, ...(await loading) };
  process.send({ value: await functions[name](argument) });
});

// No server outlives the harness, and a clean exit is what writes a CPU profile.
process.on('disconnect', () => process.exit());
