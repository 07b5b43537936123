import assert from "node:assert/strict";
import { LinkPolicy } from "../../src/store/address.ts";
import { objectWithin } from "../../src/store/s3/address.ts";
import { Stores } from "../../src/store/stores.ts";
import { property, textWith } from "../support/property.ts";

const junk = textWith("@:/\\.#?%0a\t", { maxLength: 6 });

property(
  "the policy lets through only what a client would send to the allowed origin",
  [junk, junk],
  (before, after) => {
    const url = `https://${before}store.invalid${after}other.invalid/f`;
    try {
      new LinkPolicy(["https://store.invalid"]).check(url);
    } catch (error) {
      return assert.equal(error.kind, "store");
    }
    assert.equal(new URL(url).origin, "https://store.invalid");
  },
  2000,
);

property("any store URL is an address, or wrong usage", [junk, junk], (a, b) => {
  for (const scheme of ["http", "s3", "nats-obj"]) {
    try {
      new Stores({ url: `${scheme}://${a}host${b}`, allowLinks: [], env: () => undefined });
    } catch (error) {
      assert.equal(error.kind, "usage");
    }
  }
}, 2000);

property(
  "a location is signed only if it stays under the prefix",
  [textWith("./a", { maxLength: 8 })],
  (rest) => {
    const object = objectWithin({ kind: "s3", bucket: "b", key: "pre" }, `s3://b/pre${rest}`);
    if (object) {
      assert.match(
        new URL(`https://h.invalid/${object.key.split("/").map(encodeURIComponent).join("/")}`).pathname,
        /^\/pre\/./,
      );
    }
  },
  1000,
);
