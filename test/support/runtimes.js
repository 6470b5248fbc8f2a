import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { launchChromium, openPage } from './browser.js';
import { root, tempFolder } from './harness.js';
import { firefox } from './programs.js';
import { startProcess } from './reporting.js';

export const WITHOUT_TELEMETRY = { ...process.env, DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' };

export function installed(name, program = `.bin/${name}`) {
  const path = join(root, 'test/runtimes/node_modules', program);
  return { path: existsSync(path) && path, hint: `${name} is missing. Install it with: npm ci --prefix test/runtimes` };
}

export async function openInChromium(url) {
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  await openPage(browser, url);
}

export function openInFirefox(url) {
  const profile = tempFolder();
  // No name is looked up, so that the browser's own traffic stays on this machine too.
  const preferences = {
    'network.dns.disabled': true,
    'network.trr.mode': 5,
    'network.captive-portal-service.enabled': false,
    'network.connectivity-service.enabled': false,
    'network.manage-offline-status': false,
  };
  writeFileSync(
    join(profile, 'user.js'),
    Object.entries(preferences)
      .map(([name, value]) => `user_pref("${name}", ${value});\n`)
      .join(''),
  );
  startProcess(firefox.path, ['--headless', '--no-remote', '--profile', profile, url], 'ignore');
}
