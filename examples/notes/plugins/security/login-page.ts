/** The form has no `action`, so it posts to its own URL and keeps `?next=`. No input is echoed into the markup. */
export function loginPage({ hasFailed }: { hasFailed: boolean }) {
  return {
    title: 'Sign in · Notes',
    lang: 'en',
    styles: ['/assets/style.css'],
    body: `
      <main class="card dialog">
        <h1>Sign in to Notes</h1>
        <p class="muted">The demo logins are in the console where you started the server.</p>
        ${hasFailed ? '<p class="alert" role="alert">Wrong login or password.</p>' : ''}
        <form method="post" class="stack">
          <label>Login <input name="login" autocomplete="username" autocapitalize="none" required autofocus></label>
          <label>Password <input name="password" type="password" autocomplete="current-password" required></label>
          <button class="primary">Sign in</button>
        </form>
      </main>`,
  };
}
