import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';

const root = join(__dirname, '../..');
const { scripts } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));

/** Runs the file of a package script, which uses the built package, and keeps what it prints. */
export function runExample(script: string, port = 0) {
  const file = scripts[script].replace(/^tsx /, '');
  const env = { ...process.env, PORT: String(port) };
  // One process, without the wrapper of the tsx command, so that the signal and the exit code are its own.
  const child = spawn(process.execPath, ['--import', 'tsx', file], { cwd: root, env });
  const printed = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (printed.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (printed.stderr += text));
  const exitCode = once(child, 'close').then(([code]) => code);

  return {
    printed,
    exitCode,
    async waitFor(text: string) {
      while (!printed.stdout.includes(text)) {
        const hasEnded = await Promise.race([once(child.stdout, 'data').then(() => false), exitCode.then(() => true)]);
        if (hasEnded) throw new Error(`The example ended before it printed "${text}".\n${printed.stderr}`);
      }
    },
    /** As Ctrl-C does. */
    interrupt() {
      child.kill('SIGINT');
      return exitCode;
    },
  };
}

/** Starts an example on a free port, and reads its instructions as a user would. */
export async function startExample(script: string) {
  const example = runExample(script);
  await example.waitFor('Ctrl-C');
  const { stdout } = example.printed;
  return {
    ...example,
    url: /http:\/\/127\.0\.0\.1:\d+/.exec(stdout)![0],
    passwordOf: (login: string) => new RegExp(`^${login} +(\\S+)`, 'm').exec(stdout)![1],
    curlLines: [...stdout.matchAll(/^(?:# (\d{3}): (.*)\n)?(curl .*)$/gm)].map(([, status, label, command]) => ({
      status: Number(status),
      label,
      command,
    })),
  };
}

/** Gives a `curl -i` line to a shell, unchanged. */
export async function paste(command: string) {
  const { stdout } = await promisify(execFile)('sh', ['-c', command], { env: { ...process.env, no_proxy: '*' } });
  const [head, body] = stdout.split('\r\n\r\n');
  return { status: Number(head.split(' ')[1]), head, body };
}
