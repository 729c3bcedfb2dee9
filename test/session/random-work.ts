import type { Session } from 'dormouse-orm';
import fc from 'fast-check';
import { Author, author, fail, failure, make, Post, Tag } from './world';

/** What the database should hold, by name. */
export interface Blog {
  emails: Record<string, string>;
  posts: Record<string, { author: string | null; tags: string[] }>;
}

const KINDS = [
  'author',
  'post',
  'move',
  'moveBoth',
  'tag',
  'email',
  'dropPost',
  'dropAuthor',
  'flush',
  'query',
] as const;

export type Step = { kind: (typeof KINDS)[number]; a: number; b: number } | { steps: Step[]; fails: boolean };

const plain = fc.record({ kind: fc.constantFrom(...KINDS), a: fc.nat(5), b: fc.nat(5) });
const listOf = (step: fc.Arbitrary<Step>, maxLength: number) => fc.array(step, { maxLength, size: 'max' });
const withSavepoints = (inner: fc.Arbitrary<Step>): fc.Arbitrary<Step> =>
  fc.oneof(
    { arbitrary: plain, weight: 5 },
    { arbitrary: fc.record({ steps: listOf(inner, 5), fails: fc.boolean() }), weight: 1 },
  );

export const randomSteps = listOf(withSavepoints(withSavepoints(plain)), 25);

/** Makes the same changes to a session's entities and to a `Blog`. */
export class RandomWork {
  blog!: Blog;
  readonly #session: Session;
  readonly #authors = new Map<string, Author>();
  readonly #posts = new Map<string, Post>();
  readonly #retagged = new Set<string>();
  #tags: Tag[] = [];
  #serial = 0;

  constructor(session: Session) {
    this.#session = session;
  }

  async run(steps: readonly Step[]): Promise<void> {
    this.blog = await readBlog(this.#session);
    for (const each of await this.#session.getRepository(Author).find()) this.#authors.set(each.name, each);
    for (const each of await this.#session.getRepository(Post).find()) this.#posts.set(each.title, each);
    this.#tags = await this.#session.getRepository(Tag).find();
    for (const step of steps) await this.#take(step);
  }

  async #take(step: Step): Promise<void> {
    if ('kind' in step) return this.#change(step.kind, step.a, step.b);
    const before = JSON.stringify(this.blog);
    const error = await failure(
      this.#session.transaction(async () => {
        for (const inner of step.steps) await this.#take(inner);
        if (step.fails) fail();
      }),
    );
    if (error && error.message !== 'Changed my mind') throw error;
    if (error) this.blog = JSON.parse(before);
  }

  async #change(kind: (typeof KINDS)[number], a: number, b: number): Promise<void> {
    const session = this.#session;
    const { emails, posts } = this.blog;
    const pick = <T>(items: T[], at: number): T | undefined => items[at % items.length];
    const owner = this.#authors.get(pick(Object.keys(emails), a)!);
    const post = this.#posts.get(pick(Object.keys(posts), b)!);
    const name = `new ${this.#serial++}`;

    if (kind === 'flush') {
      await session.flush();
    } else if (kind === 'query') {
      expect(await session.getRepository(Post).count()).toBe(Object.keys(posts).length);
    } else if (kind === 'author') {
      // An address that a removed or renamed author has given up, if there is one.
      emails[name] = ['Ada', 'Bob'].find((email) => !Object.values(emails).includes(email)) ?? name;
      session.persist(this.#authors.set(name, author(name, { email: emails[name], posts: [] })).get(name)!);
    } else if (kind === 'email' && owner) {
      owner.email = emails[owner.name] = name;
    } else if (kind === 'post') {
      posts[name] = { author: owner?.name ?? null, tags: [] };
      session.persist(this.#posts.set(name, make(Post, { title: name, author: owner ?? null, tags: [] })).get(name)!);
    } else if ((kind === 'move' || kind === 'moveBoth') && post && owner) {
      const from = this.#authors.get(posts[post.title].author!);
      if (kind === 'moveBoth' && from) from.posts = from.posts.filter((each) => each !== post);
      if (kind === 'moveBoth' && !owner.posts.includes(post)) owner.posts.push(post);
      post.author = owner;
      posts[post.title].author = owner.name;
    } else if (kind === 'tag' && post) {
      this.#retagged.add(post.title);
      const tag = pick(this.#tags, a)!;
      post.tags = post.tags.includes(tag) ? post.tags.filter((each) => each !== tag) : [...post.tags, tag];
      posts[post.title].tags = post.tags.map((each) => each.label).sort();
    } else if (kind === 'dropPost' && post) {
      session.remove(post);
      delete posts[post.title];
    } else if (kind === 'dropAuthor' && owner) {
      if (!owner.id && owner.posts.length > 0) await session.flush();
      for (const [title, { author }] of Object.entries(posts)) {
        if (author !== owner.name) continue;
        // The others are left to the database's cascade.
        const child = this.#posts.get(title)!;
        if (b % 2 || !owner.id || !child.id || this.#retagged.has(title)) session.remove(child);
        delete posts[title];
      }
      session.remove(owner);
      delete emails[owner.name];
    }
  }
}

export async function readBlog(session: Session): Promise<Blog> {
  const authors = await session.getRepository(Author).find({ relations: { posts: true } });
  const posts = await session.getRepository(Post).find({ relations: { author: true, tags: true } });
  return {
    emails: Object.fromEntries(authors.map(({ name, email }) => [name, email])),
    posts: Object.fromEntries(
      posts.map(({ title, author, tags }) => [
        title,
        { author: author?.name ?? null, tags: tags.map((tag) => tag.label).sort() },
      ]),
    ),
  };
}
