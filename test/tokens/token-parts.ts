/** Issues numbered tokens, each of which can be refreshed once. */
export function oneTimeProvider() {
  let issued = 0;
  let current;
  const provider = {
    refused: 0,
    logInAgain: () => (current = undefined),
    refresh(previous) {
      if (previous?.number !== current) {
        provider.refused++;
        throw new Error('invalid_grant');
      }
      current = ++issued;
      return { number: current };
    },
  };
  return provider;
}

/** One process's way to a backend. `mishap` may answer 'refused', or 'unanswered' for a call that takes effect. */
export function unreliable(shared) {
  const link = { isDown: false, mishap: () => undefined, calls: 0, writing: 0, backend: { ...shared } };
  for (const method of ['get', 'set', 'swap', 'delete']) {
    link.backend[method] = async (...call) => {
      link.calls++;
      const mishap = link.isDown ? 'refused' : link.mishap();
      if (mishap === 'refused') throw new Error('down');
      const isWrite = Number(method !== 'get');
      link.writing += isWrite;
      const answer = await shared[method](...call).finally(() => (link.writing -= isWrite));
      if (mishap === 'unanswered') throw new Error('no answer');
      return answer;
    };
  }
  return link;
}
