// Classes with standard decorators. corpus.test.ts compiles this file in each build, and says what a case holds.
export default ({ encrypted, field, serializable, transient }, SECRET) => ({
  'decorated fields'() {
    @serializable('User')
    class User {
      id = 1;
      @encrypted email = SECRET;
      @transient socket = () => {};
    }
    return { value: new User(), use: (each) => [each.id, each.email], clear: ['id'] };
  },

  '#private fields'() {
    @serializable('Card')
    class Card {
      @field #brand = '';
      @encrypted #number = '';
      enter(brand: string, number: string) {
        [this.#brand, this.#number] = [brand, number];
        return this;
      }
      toString() {
        return `${this.#brand} ${this.#number}`;
      }
    }
    return { value: new Card().enter('visa', SECRET), use: String, clear: ['#brand'] };
  },

  'auto-accessors'() {
    @serializable('Profile')
    class Profile {
      id = 1;
      @field accessor name = '';
      @encrypted accessor phone = '';
      @encrypted accessor #pin = 1;
      next() {
        return this.#pin + 1;
      }
    }
    const value = Object.assign(new Profile(), { name: 'ada', phone: SECRET });
    return { value, use: (each) => [each.name, each.phone, each.next()], clear: ['id', 'name'] };
  },

  'an auto-accessor that another decorator wraps'() {
    const tracked = ({ get, set }) => ({
      get() {
        return get.call(this);
      },
      set(value) {
        this.lastValue = value;
        set.call(this, value);
      },
    });
    @serializable('Form')
    class Form {
      id = 1;
      @encrypted @tracked accessor answer = '';
    }
    return { value: Object.assign(new Form(), { answer: SECRET }), use: (each) => each.answer, fallback: [] };
  },

  'a decorated getter over #token'() {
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

  'the same, with @field on the id'() {
    @serializable('Session')
    class Session {
      @field id = 1;
      #token = '';
      @encrypted get token() {
        return this.#token;
      }
      set token(token) {
        this.#token = token;
      }
    }
    return {
      value: Object.assign(new Session(), { token: SECRET }),
      use: (each) => each.token,
      clear: ['id'],
    };
  },

  'an accessor over a stored #private field'() {
    @serializable('Login')
    class Login {
      id = 1;
      @field #encoded = '';
      @encrypted get password() {
        return atob(this.#encoded);
      }
      set password(text) {
        this.#encoded = btoa(text);
      }
    }
    const value = Object.assign(new Login(), { password: SECRET });
    return { value, use: (each) => each.password, fallback: ['id'], unminified: ['id'] };
  },

  'a setter that keeps a parsed form'() {
    @serializable('Card')
    class Card {
      @encrypted #number = SECRET;
      _limit = '';
      #cents = Infinity;
      @encrypted get limit() {
        return this._limit;
      }
      set limit(euros) {
        this._limit = euros;
        this.#cents = Math.round(Number(euros) * 100);
      }
      allows(cents: number) {
        return cents <= this.#cents && this.#number;
      }
    }
    const value = Object.assign(new Card(), { limit: '25.00' });
    return { value, use: (each) => [each.limit, each.allows(2500), each.allows(2501)], fallback: [] };
  },

  'a #private getter and setter'() {
    @serializable('Box')
    class Box {
      _content = SECRET;
      @encrypted get #content() {
        return this._content;
      }
      @encrypted set #content(content) {
        this._content = content;
      }
      open() {
        return this.#content;
      }
    }
    return { value: new Box(), use: (each) => each.open(), fallback: [] };
  },

  'a base and a subclass with one #private name'() {
    class Base {
      @encrypted #key = `base ${SECRET}`;
      baseKey() {
        return this.#key;
      }
    }
    @serializable('Derived')
    class Derived extends Base {
      id = 1;
      @encrypted #key = SECRET;
      keys() {
        return [this.baseKey(), this.#key];
      }
    }
    return { value: new Derived(), use: (each) => each.keys(), clear: ['id'] };
  },

  'a mixin that is a subclass factory'() {
    function withToken(Base) {
      class WithToken extends Base {
        @encrypted token = SECRET;
      }
      return WithToken;
    }
    class Entity {
      id = 1;
    }
    @serializable('Device')
    class Device extends withToken(Entity) {
      model = 'phone';
    }
    return { value: new Device(), use: (each) => [each.id, each.token], clear: ['id', 'model'] };
  },

  'a cycle, with afterRead'() {
    @serializable('Member')
    class Member {
      @encrypted email = SECRET;
      @transient team?: Team;
    }
    @serializable('Team', { afterRead: (team) => team.members.forEach((each) => (each.team = team)) })
    class Team {
      members = [Object.assign(new Member(), { team: this })];
    }
    const use = (each) => [each.members[0].email, each.members[0].team === each];
    return { value: new Team(), allow: [Member], use, clear: ['members'] };
  },
});
