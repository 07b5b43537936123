"""One job in three forms: under --exec, as a --worker, and as a nats-py pull consumer."""

import json
import sys


def work(text):
    return text[::-1]


async def pull(durable, count):
    import base64
    import os

    import nats

    connection = await nats.connect(os.environ["NATS_URL"])
    jobs = await connection.jetstream().pull_subscribe("s", durable)
    for _ in range(count):
        (message,) = await jobs.fetch(1)
        print(work(base64.b64decode(json.loads(message.data)["payloads"][0]["data"]).decode()))
        await message.ack()
    await connection.flush()


if sys.argv[1] == "exec":
    print(work(sys.stdin.read()))
elif sys.argv[1] == "worker":
    for line in sys.stdin:
        job = json.loads(line)
        print(json.dumps({"job": job["job"], "data": work(job["payloads"][0]["data"])}), flush=True)
else:
    import asyncio

    asyncio.run(pull(sys.argv[2], int(sys.argv[3])))
