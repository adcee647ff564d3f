import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';

const derive = promisify<string, string, number, Buffer>(scrypt);

interface StoredPassword {
  salt: string;
  hash: string;
}

/** Checked in place of an unknown user's, so that the time taken does not tell who exists. */
const DECOY: StoredPassword = { salt: 'decoy', hash: randomBytes(32).toString('hex') };

export async function hashPassword(password: string): Promise<StoredPassword> {
  const salt = randomBytes(16).toString('hex');
  return { salt, hash: (await derive(password, salt, 32)).toString('hex') };
}

export async function isPassword(password: string, { salt, hash } = DECOY): Promise<boolean> {
  return timingSafeEqual(await derive(password, salt, 32), Buffer.from(hash, 'hex'));
}
