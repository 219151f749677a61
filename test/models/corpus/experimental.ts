// Classes under experimentalDecorators. corpus.test.ts compiles this file in each build, and says what a case holds.
export default ({ encrypted, serializable, transient }, SECRET) => ({
  'experimental decorators on fields'() {
    @serializable('User')
    class User {
      id = 1;
      @encrypted email = SECRET;
      @transient cache = new Map();
    }
    return { value: new User(), use: (each) => [each.id, each.email], clear: ['id'] };
  },

  'an experimental decorator on an accessor'() {
    @serializable('Session')
    class Session {
      id = 1;
      #token = '';
      @encrypted get token() {
        return this.#token;
      }
      set token(token) {
        this.#token = token;
      }
    }
    const value = Object.assign(new Session(), { token: SECRET });
    return { value, use: (each) => each.token, fallback: ['id'], unminified: ['id'] };
  },
});
