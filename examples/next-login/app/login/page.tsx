import { logIn } from '../actions';

export default async function Login({ searchParams }: { searchParams: Promise<{ failed?: string }> }) {
  const { failed } = await searchParams;
  return (
    <>
      <h1>Log in</h1>
      {failed !== undefined && <p role="alert">Wrong name or password.</p>}
      <form action={logIn}>
        <label>
          Name <input name="name" autoComplete="username" required />
        </label>{' '}
        <label>
          Password <input name="password" type="password" autoComplete="current-password" required />
        </label>{' '}
        <button>Log in</button>
      </form>
    </>
  );
}
