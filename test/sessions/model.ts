// What sessions promise, with no records, swaps or generations: a table of sessions that calls change at once.
export const TTL = 3_600_000;
export const MAX_LIFETIME = 3 * TTL;
const MARKER_TTL = 1_800_000;

export class Model {
  now = Date.now();
  /** By id: { data, createdAt, expiresAt }. */
  sessions = new Map();
  /** By user: { step, except }. */
  revocations = new Map();
  /** By id, for a session that a call has removed: { state, user, by, at }. */
  markers = new Map();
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
    const createdAt = session?.createdAt ?? this.now;
    return { id, ids: [id], isNew: !session, user: session?.data.user, createdAt, begunAt: ++this.step };
  }

  touch(id) {
    const session = this.live(id);
    if (session) session.expiresAt = Math.min(this.now + TTL, session.createdAt + MAX_LIFETIME);
  }

  marker(id) {
    const marker = this.markers.get(id);
    return marker && this.now < marker.at + MARKER_TTL ? marker : undefined;
  }

  /** The state of an id for a request that knew it as this user's, and the session in which that user goes on. */
  standing(id, user) {
    const [session, marker] = [this.live(id), this.marker(id)];
    if (session && session.data.user === user) return { state: 'live', latest: session };
    if (session) return { state: user ? 'ended' : 'replaced' };
    if (marker?.state === 'ended' || (user && marker?.user !== user)) return { state: 'ended' };
    if (!marker?.by) return { state: 'replaced' };
    const { state, latest } = this.standing(marker.by.id, marker.by.user);
    return state === 'ended'
      ? { state }
      : { state: 'replaced', latest: latest?.data.user === user && latest };
  }

  isOvertaken({ begunAt, ids }, user) {
    const revocation = this.revocations.get(user);
    return revocation?.step > begunAt && !ids.includes(revocation.except);
  }

  /** True if the id that the request gives up was spared by a revocation while it was under way. */
  wasSpared({ id, begunAt }) {
    return this.revocations.get(this.live(id)?.data.user)?.step > begunAt;
  }

  /** `changes` has undefined for a key that was deleted. Gives 'saved', 'dropped' or 'refused'. */
  save(request, changes) {
    const current = request.isNew ? { data: {}, createdAt: this.now } : this.live(request.id);
    const user = 'user' in changes ? changes.user : request.user;
    const isLogin = user !== undefined && user !== request.user;
    const isSameLogin = user !== undefined && current?.data.user === user;
    if (!isSameLogin && (!current || current.data.user !== request.user))
      return isLogin ? 'refused' : 'dropped';
    if (isLogin && !isSameLogin && this.isOvertaken(request, user)) return 'refused';
    this.put(request.id, { ...current.data, ...changes }, current.createdAt);
    return 'saved';
  }

  /** A save under a new id. `known` is the data as the request has it. */
  move(request, known, changes, id) {
    const { user } = { ...known, ...changes };
    const { state, latest } = this.standing(request.id, request.user);
    if (state === 'ended' || (state === 'replaced' && !user)) return 'refused';
    const isNewUser = user && user !== request.user;
    const createdAt = isNewUser ? this.now : request.createdAt;
    if (user && this.isOvertaken(request, user)) return 'refused';
    if (createdAt + MAX_LIFETIME <= this.now) return 'refused';
    this.put(id, { ...(latest ? latest.data : known), ...changes }, createdAt);
    const isEnd = (request.user && !user) || this.wasSpared(request);
    if (state === 'live') this.remove(request.id, isEnd ? 'ended' : 'replaced', user && { id, user });
    return 'saved';
  }

  /** A framework's login: it regenerates, and saves the user in an empty session. */
  logIn(request, user, id) {
    const { state } = this.standing(request.id, request.user);
    const isRefused = state === 'ended' || this.isOvertaken(request, user);
    if (this.live(request.id))
      this.remove(
        request.id,
        this.wasSpared(request) ? 'ended' : 'replaced',
        state === 'live' && !isRefused && { id, user },
      );
    if (!isRefused) this.put(id, { user }, this.now);
    return isRefused ? 'refused' : 'saved';
  }

  put(id, values, createdAt) {
    const data = Object.fromEntries(Object.entries(values).filter(([, value]) => value !== undefined));
    this.sessions.set(id, { data, createdAt, expiresAt: Infinity });
    this.touch(id);
  }

  remove(id, state, by) {
    this.markers.set(id, { state, by, user: this.sessions.get(id).data.user, at: this.now });
    this.sessions.delete(id);
  }

  destroy(id) {
    if (this.live(id)) this.remove(id, 'ended');
  }

  revoke(user, except) {
    this.revocations.set(user, { step: ++this.step, except });
    for (const [id, { data }] of this.sessions) if (data.user === user && id !== except) this.destroy(id);
  }

  revokeOne(user, id) {
    if (this.live(id)?.data.user === user) this.destroy(id);
  }
}
