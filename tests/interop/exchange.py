"""Drives the Python peer: exchange.py ROLE DIALECT THRESHOLD, vectors FOLDER, changes FILE, or forward FILE TOKEN."""

import asyncio
import hashlib
import json
import os
import sys
from pathlib import Path

import nats
import peer
import pyarrow as pa

STORE = os.environ["NATSBRIDGE_STORE"]


def sample():
    table = pa.table({"id": [1, 9007199254740993], "name": ["Zoë", None]})
    media = [(kind, Path(kind).read_bytes(), kind) for kind in ("image", "audio", "video", "binary")]
    return [
        ("text", "สวัสดี 👋", "text"),
        ("dictionary", {"n": 2**63 - 1, "list": [1.5, None]}, "dictionary"),
        ("table", table, "table"),
        *media,
    ]


def check(message, camel, threshold):
    envelope = peer.decode(message.data, STORE)
    got = [(p["dataname"], p["data"], p["payload_type"]) for p in envelope["payloads"]]
    assert got == sample(), got
    assert envelope["camel"] == camel
    assert {p["transport"] for p in envelope["payloads"]} == {"direct" if threshold else "link"}
    return envelope


async def exchange(role, camel, threshold):
    connection = await nats.connect(os.environ["NATS_URL"])
    inbox = await connection.subscribe("answers" if role == "request" else "to.python")
    await connection.flush()
    print("ready", flush=True)

    async def send(subject, **fields):
        await connection.publish(subject, peer.encode(subject, sample(), STORE, threshold, camel, **fields))

    if role == "publish":
        await send("to.cli")
    elif role == "request":
        await send("to.cli", reply_to="answers", msg_id="question")
        assert check(await inbox.next_msg(60), camel, threshold)["reply_to_msg_id"] == "question"
    else:
        envelope = check(await inbox.next_msg(60), camel, threshold)
        if role == "reply":
            await send(envelope["reply_to"])
    await connection.flush()
    await connection.close()


def vectors(folder):
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        try:
            payloads = peer.decode((folder / name).read_bytes())["payloads"]
        except ValueError:
            assert expected.get("refused"), name
            continue
        got = [
            {
                "dataname": p["dataname"],
                "payload_type": p["payload_type"],
                "size": len(p["raw"]),
                "sha256": hashlib.sha256(p["raw"]).hexdigest(),
            }
            for p in payloads
        ]
        assert got == expected.get("payloads"), name


def changes(file):
    for line in file.read_bytes().splitlines():
        envelope = peer.decode(line, STORE)
        files = [[p["metadata"]["path"], p["dataname"], len(p["raw"])] for p in envelope["payloads"]]
        print(json.dumps([envelope["msg_purpose"], envelope["metadata"], *files]))


async def forward(file, token):
    [got] = peer.decode(file.read_bytes(), STORE, token)["payloads"]
    payloads = [(got["dataname"], got["data"], got["payload_type"])]
    connection = await nats.connect(os.environ["NATS_URL"])
    for is_repeat in (False, True):
        ack = await peer.publish(connection, "out", payloads, msg_id="once", store=STORE, token=token)
        assert bool(ack.duplicate) == is_repeat
    await connection.close()


if sys.argv[1] == "forward":
    asyncio.run(forward(Path(sys.argv[2]), sys.argv[3]))
elif sys.argv[1] == "changes":
    changes(Path(sys.argv[2]))
elif sys.argv[1] == "vectors":
    vectors(Path(sys.argv[2]))
else:
    asyncio.run(exchange(sys.argv[1], sys.argv[2] == "camel", int(sys.argv[3])))
