// What a stream's id and each token allow on the file server.
import assert from "node:assert/strict";
import { e2e } from "../../support/world.ts";

const ACCOUNTS = `accounts {
  LAB { jetstream: enabled, users: [{ user: lab, password: p }] }
  SALES { jetstream: enabled, users: [{ user: sales, password: p }] }
}`;

/** Asks the file server with a token, and gives the status and the text. */
async function ask(url, token, { headers, ...request } = {}) {
  const answer = await fetch(url, {
    ...request,
    headers: { ...token && { "x-pliktoken": token }, ...headers },
  });
  return { status: answer.status, text: await answer.text() };
}

/** Stores a file for a stream, and gives the upload's id. */
async function uploadFor(store, owner) {
  const created = await ask(`${store}/upload`, "team", { method: "POST", body: JSON.stringify({ owner }) });
  const { id, uploadToken } = JSON.parse(created.text);
  const body = new FormData();
  body.append("file", new Blob(["x"]), "f");
  await ask(`${store}/file/${id}`, "team", {
    method: "POST",
    body,
    headers: { "x-uploadtoken": uploadToken },
  });
  return id;
}

e2e("with --broker-config the token lists and deletes only by a stream's id", async (w) => {
  const { store } = await w.serve("--token", "team", "--broker-config", w.file("c", ACCOUNTS));
  const [lab, sales, loose] = [
    await uploadFor(store, "lab-id"),
    await uploadFor(store, "sales-id"),
    await uploadFor(store),
  ];
  const list = (token, owners) =>
    ask(`${store}/uploads`, token, { method: "POST", body: JSON.stringify({ owners }) });
  const [listed, end] = (await list("team", ["sales-id", "unknown"])).text.trim().split("\n").map((line) =>
    JSON.parse(line)
  );
  assert.deepEqual([listed.uploadId, end], [sales, { end: true }]);
  assert.equal((await list("team", [listed.mark])).text, '{"end":true}\n', "a mark is no id");
  assert.equal((await list(undefined, ["sales-id"])).status, 401);
  for (const owners of [undefined, "sales-id", [""], [null]]) {
    assert.equal((await list("team", owners)).status, 400);
  }

  const described = (await ask(`${store}/upload/${sales}`, "team")).text;
  for (const secret of ["sales-id", listed.mark, "uploadToken"]) {
    assert.ok(!described.includes(secret), secret);
  }

  const operator = JSON.parse(w.text("data/operator.json")).token;
  const remove = async (id, token, owner) => {
    const headers = owner === undefined ? {} : { "x-stream-id": owner };
    return (await ask(`${store}/upload/${id}`, token, { method: "DELETE", headers })).status;
  };
  for (const id of [lab, loose]) {
    for (const owner of [undefined, "", "sales-id"]) assert.equal(await remove(id, "team", owner), 403);
    assert.equal(await remove(id, operator, "sales-id"), 403);
  }
  assert.equal(await remove(sales, undefined, "sales-id"), 401);
  assert.equal(await remove(sales, "team", "sales-id"), 200);
  assert.equal((await ask(`${store}/metrics`, "team")).status, 200);

  await w.run("store ls --store-token team", { code: 7, said: /403.*operator's token/ });
  const { json } = await w.run("store ls");
  assert.equal(json.length, 2);
  await w.run(`delete ${json[0].url} --store-token team`, { code: 7, said: /403/ });
  await w.run(`delete ${json[0].url} --store-token ${operator}`);
  assert.equal(w.stored().length, 1);
});

e2e("--operator-token takes the place of operator.json", async (w) => {
  await w.run("serve --port 0 --http-port 0 --token same --operator-token same", {
    code: 2,
    said: /must differ/,
  });
  await w.serve("--token", "team", "--operator-token", "boss", "--broker-config", w.file("c", ACCOUNTS));
  assert.equal(w.text("data/operator.json"), "");
  await w.run("upload - --store-token team", { stdin: "x" });
  await w.run("store ls", { code: 7, said: /401/ });
  assert.equal((await w.run("store ls --store-token boss")).json.length, 1);
});
