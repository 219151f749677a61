// What sessions promise, with no records, swaps or generations: a table of sessions that calls change at once.
export const TTL = 3_600_000;
export const MAX_LIFETIME = 3 * TTL;

export class Model {
  now = Date.now();
  /** By id: { data, createdAt, expiresAt }. */
  sessions = new Map();
  /** By user: { step, except }. */
  revocations = new Map();
  step = 0;

  copy() {
    return Object.assign(new Model(), structuredClone({ ...this }));
  }

  live(id) {
    const session = this.sessions.get(id);
    return session && this.now < session.expiresAt ? session : undefined;
  }

  liveSessions() {
    return [...this.sessions].filter(([id]) => this.live(id));
  }

  /** What a request knows once it has asked for a session. */
  begin(id) {
    const session = this.live(id);
    return { id, isNew: !session, user: session?.data.user, begunAt: ++this.step };
  }

  touch(id) {
    const session = this.live(id);
    if (session) session.expiresAt = Math.min(this.now + TTL, session.createdAt + MAX_LIFETIME);
  }

  /** `changes` has undefined for a key that was deleted. False if the write is dropped. */
  save(request, changes, nextId = request.id) {
    const current = request.isNew ? { data: {}, createdAt: this.now } : this.live(request.id);
    if (!current || current.data.user !== request.user) return false;
    const entries = Object.entries({ ...current.data, ...changes });
    const data = Object.fromEntries(entries.filter(([, value]) => value !== undefined));
    const isLogin = data.user !== undefined && data.user !== request.user;
    const revocation = this.revocations.get(data.user);
    if (isLogin && revocation?.step > request.begunAt && revocation.except !== request.id) return false;

    const createdAt = isLogin && nextId !== request.id ? this.now : current.createdAt;
    this.sessions.delete(request.id);
    this.sessions.set(nextId, { data, createdAt, expiresAt: Infinity });
    this.touch(nextId);
    return true;
  }

  destroy(id) {
    this.sessions.delete(id);
  }

  revoke(user, except) {
    this.revocations.set(user, { step: ++this.step, except });
    for (const [id, { data }] of this.sessions) if (data.user === user && id !== except) this.destroy(id);
  }

  revokeOne(user, id) {
    if (this.live(id)?.data.user === user) this.destroy(id);
  }
}
