import { isKind, usage } from "../../common/errors.ts";
import { basicLogin, invalidStore, LinkPolicy, loginOf } from "../address.ts";
import type { StoreSettings } from "../settings.ts";
import type {
  ByteRange,
  Content,
  GuardedLink,
  ListedUpload,
  Opened,
  Removal,
  Store,
  StoredLink,
  StoreHome,
  Terms,
  Upload,
} from "../store.ts";
import { namelessLink, OWNER_HEADER, parsePlikLink, type PlikLink, type PlikServer } from "./address.ts";
import type { DownloadOrigins } from "./links.ts";

/** A Plik server, or `natsbridge serve`. */
export class PlikStore implements Store {
  readonly home: StoreHome | undefined;
  #settings: StoreSettings;
  /** The configured server's URL, without credentials or a final slash. */
  #base: string | undefined;
  /** That URL without its last `/upload`, if it ends so. Programs for the original give the route in place of the server. */
  #aboveRoute: string | undefined;
  /** `user:password` from that URL, for a proxy in front of it. */
  #login: string | undefined;
  #downloadOrigins: DownloadOrigins | undefined;

  constructor(settings: StoreSettings, url?: string) {
    this.#settings = settings;
    if (url === undefined) return;
    if (!URL.canParse(url)) throw invalidStore(url);
    const { origin, pathname } = new URL(url);
    this.#base = origin + pathname.replace(/\/+$/, "");
    this.#aboveRoute = /\/upload\/*$/.test(pathname) ? this.#base.slice(0, -"/upload".length) : undefined;
    this.#login = loginOf(url);
    this.home = { name: this.#base, origin };
  }

  handles(url: string): boolean {
    return parsePlikLink(url) !== undefined;
  }

  /** A server that was named may have its files fetched at other origins. */
  async owns(url: string): Promise<boolean> {
    if (!this.home || this.#settings.url === undefined || !/^https?:/i.test(url)) return false;
    const { DownloadOrigins } = await import("./links.ts");
    this.#downloadOrigins ??= new DownloadOrigins(this.#server(), this.#settings);
    return this.#downloadOrigins.include(url);
  }

  /** The headers that log in at a URL, which are none unless it is at the configured origin. */
  credentialsFor(url: string): Record<string, string> {
    if (new URL(url).origin !== this.home?.origin) return {};
    const { token } = this.#settings;
    if (token && /[^ -~]/.test(token)) throw usage("the store token must be printable ASCII");
    return { ...token && { "x-pliktoken": token }, ...basicLogin(this.#login) };
  }

  /** The configured server. */
  #server(): PlikServer {
    const base = this.#base!;
    return { base, headers: this.credentialsFor(base) };
  }

  /** Whom to ask about a link. A download origin of the configured server may serve nothing but files. */
  async #serverOf(url: string, { base }: PlikLink): Promise<PlikServer> {
    const elsewhere = new URL(base).origin !== this.home?.origin;
    if (elsewhere && await this.owns(url)) return this.#server();
    return { base, headers: { ...this.credentialsFor(base), ...basicLogin(loginOf(url)) } };
  }

  /** True if a Plik server answers at the configured URL. */
  async answers(): Promise<boolean> {
    const { isPlik } = await import("./links.ts");
    return isPlik(this.#server().base, this.#settings);
  }

  async upload(content: Content, terms: Terms): Promise<Upload> {
    const { PlikUploader } = await import("./upload.ts");
    const server = this.#server();
    let uploader = new PlikUploader(
      { ...server, base: this.#aboveRoute ?? server.base },
      terms,
      this.#settings,
    );
    try {
      await uploader.create();
    } catch (error) {
      if (this.#aboveRoute === undefined || !isKind(error, "store")) throw error;
      // The server itself may be at a path that ends in `/upload`.
      uploader = new PlikUploader(server, terms, this.#settings);
      await uploader.create().catch(() => Promise.reject(error));
    }
    return await uploader.fill(content);
  }

  /** Reads any HTTP link, whether or not it is Plik's. */
  async open(link: GuardedLink, range: ByteRange): Promise<Opened> {
    const { openHttp } = await import("../http/download.ts");
    return openHttp(link, range);
  }

  async checkAlive(link: GuardedLink): Promise<void> {
    const { headHttp } = await import("../http/download.ts");
    await headHttp(link);
  }

  /** True if the server says that a download would not spend the link. */
  async isReusable(link: GuardedLink): Promise<boolean> {
    if (!parsePlikLink(link.url)!.file) return false;
    await link.checkLink(link.url);
    const { isReusable } = await import("./links.ts");
    return isReusable(link);
  }

  /** The link to the file, for a link that may be to an upload's web page. */
  async fileBehind(url: string): Promise<string> {
    const link = parsePlikLink(url)!;
    if (link.file) return url;
    const { onlyFile } = await import("./links.ts");
    const file = new URL(await onlyFile(await this.#serverOf(url, link), link.upload, this.#settings));
    const page = new URL(url);
    if (file.origin === page.origin) {
      file.username = page.username;
      file.password = page.password;
    }
    return file.href;
  }

  /** With the token of the user's own `serve`, if it is that one and no token was given. */
  async #asOperator(server: PlikServer, hasOwnToken = false): Promise<PlikServer> {
    const operator = hasOwnToken || this.#settings.token
      ? undefined
      : await this.#settings.operatorFor?.(server.base);
    return operator ? { base: operator.url, headers: { "x-pliktoken": operator.token } } : server;
  }

  async *list(owners?: readonly string[]): AsyncGenerator<ListedUpload> {
    const { listFiles } = await import("./links.ts");
    const server = { ...this.#server(), base: this.#aboveRoute ?? this.#base! };
    yield* listFiles(await this.#asOperator(server), server.base, owners, this.#settings);
  }

  async ownUpload({ url }: StoredLink): Promise<string | undefined> {
    const link = parsePlikLink(url);
    const base = this.#aboveRoute ?? this.#base!;
    if (!link?.file) return undefined;
    const isAtHome = new LinkPolicy([base]).allows(url);
    const isOwn = isAtHome ? new URL(link.base).pathname === new URL(base).pathname : await this.owns(url);
    return isOwn ? namelessLink(base, link.upload, link.file) : undefined;
  }

  async remove({ url, deleteToken, owner }: Removal): Promise<void> {
    const link = parsePlikLink(url)!;
    const token = deleteToken ?? link.token;
    if (token && /[^!-~]/.test(token)) throw usage("the delete token must be printable ASCII");
    const server = await this.#asOperator(await this.#serverOf(url, link), token !== undefined);
    const headers: Record<string, string> = {
      ...server.headers,
      ...token && { "x-uploadtoken": token },
      ...owner && { [OWNER_HEADER]: encodeURIComponent(owner) },
    };
    // With the store's token beside it, a delete token that is wrong would still delete.
    if (deleteToken && !owner) delete headers["x-pliktoken"];
    const { deleteUpload } = await import("./links.ts");
    await deleteUpload({ ...server, headers }, link, this.#settings);
  }
}
