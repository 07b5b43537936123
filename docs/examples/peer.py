"""The NATSBridge envelope in Python 3.11, on pyarrow. It holds payloads in memory."""

import asyncio
import base64
import hashlib
import json
import re
import urllib.parse
import urllib.request
import uuid
from datetime import UTC, datetime

import pyarrow as pa

STORE = "http://localhost:8080"
CAMEL = {
    "correlation_id": "correlationId",
    "msg_id": "msgId",
    "timestamp": "timestamp",
    "send_to": "sendTo",
    "msg_purpose": "msgPurpose",
    "sender_name": "senderName",
    "sender_id": "senderId",
    "receiver_name": "receiverName",
    "receiver_id": "receiverId",
    "reply_to": "replyTo",
    "reply_to_msg_id": "replyToMsgId",
    "broker_url": "brokerURL",
}


def to_bytes(value, kind):
    if kind == "text":
        return value.encode()
    if kind == "dictionary":
        return json.dumps(value).encode()
    if kind != "table":
        return value
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, value.schema) as writer:
        writer.write_table(value)
    return sink.getvalue().to_pybytes()


def to_value(raw, kind):
    if kind == "text":
        return raw.decode()
    if kind == "dictionary":
        return json.loads(raw)
    if kind != "table":
        return raw
    reader = pa.ipc.open_file if raw.startswith(b"ARROW1") else pa.ipc.open_stream
    table = reader(raw).read_all()
    table.validate(full=True)
    return table


class NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *_):
        return None


def http(url, token, body=None, headers=None):
    request = urllib.request.Request(url, body, headers or {})
    if token:
        request.add_header("X-PlikToken", token)
    with urllib.request.build_opener(NoRedirects).open(request, timeout=30) as response:
        return response.read()


def upload(store, token, raw):
    created = json.loads(http(f"{store}/upload", token, b"{}"))
    boundary = uuid.uuid4().hex
    head = f'--{boundary}\r\nContent-Disposition: form-data; name="file"; filename="payload"\r\n\r\n'
    headers = {
        "X-UploadToken": created["uploadToken"],
        "Content-Type": f"multipart/form-data; boundary={boundary}",
    }
    body = head.encode() + raw + f"\r\n--{boundary}--\r\n".encode()
    file = json.loads(http(f"{store}/file/{created['id']}", token, body, headers))
    name = urllib.parse.quote(file["fileName"], safe="")
    return f"{store}/file/{created['id']}/{file['id']}/{name}"


def encode(
    subject, payloads, store=STORE, threshold=700_000, camel=False, token=None, **fields
):
    """Packs (name, value, type) triples. Payloads become links once `threshold` bytes ride inside."""
    envelope = dict.fromkeys(CAMEL, "") | {
        "correlation_id": str(uuid.uuid4()),
        "msg_id": str(uuid.uuid4()),
        "timestamp": datetime.now(UTC).isoformat().replace("+00:00", "Z"),
        "send_to": subject,
        "msg_purpose": "chat",
        "sender_name": "NATSBridge",
        "sender_id": str(uuid.uuid4()),
        "metadata": {},
        "payloads": [],
        **fields,
    }
    for name, value, kind in payloads:
        raw = to_bytes(value, kind)
        linked = len(raw) >= threshold
        threshold -= 0 if linked else len(raw)
        envelope["payloads"].append(
            {
                "id": str(uuid.uuid4()),
                "dataname": name,
                "type" if camel else "payload_type": kind,
                "transport": "link" if linked else "direct",
                "encoding": "none" if linked else "base64",
                "size": len(raw),
                "data": upload(store, token, raw)
                if linked
                else base64.b64encode(raw).decode(),
                "metadata": {"checksum": hashlib.sha256(raw).hexdigest()},
            }
        )
    if camel:
        envelope = {CAMEL.get(key, key): value for key, value in envelope.items()}
    return json.dumps(envelope).encode()


async def publish(connection, subject, payloads, msg_id=None, **options):
    """Stores a message in a stream by nats-py, or raises. A repeated id counts once."""
    msg_id = msg_id or str(uuid.uuid4())
    body = await asyncio.to_thread(encode, subject, payloads, msg_id=msg_id, **options)
    headers = {"Nats-Msg-Id": msg_id}
    return await connection.jetstream().publish(subject, body, headers=headers)


def verify(raw, described):
    if int(described.get("size", len(raw))) != len(raw):
        raise ValueError("size mismatch")
    checksum = (described.get("metadata") or {}).get("checksum")
    claim = re.fullmatch(r"(?:sha256:)?([0-9a-fA-F]{64})", str(checksum))
    if claim and claim[1].lower() != hashlib.sha256(raw).hexdigest():
        raise ValueError("checksum mismatch")


def read_payload(payload, store, token):
    data, metadata = payload.get("data"), payload.get("metadata") or {}
    if payload["transport"] == "link":
        if not str(data).startswith(f"{store}/"):
            raise ValueError("the link is not to the store")
        raw = http(data, token)
    elif payload["transport"] != "direct":
        raise ValueError("unknown transport")
    elif payload.get("encoding") == "json":
        raw = (data if isinstance(data, str) else json.dumps(data)).encode()
    else:
        raw = base64.b64decode("".join(data.split()), validate=True)
    if isinstance(data, str):
        verify(raw, payload)
    # This undoes --compress. An encrypted payload stays a file for `age -d`.
    inner = metadata.get("wrapped")
    if isinstance(inner, dict) and inner.get("by") == ["zstd"]:
        raw = pa.input_stream(pa.py_buffer(raw), "zstd").read(inner["size"] + 1)
        verify(raw, inner)
        payload, metadata = payload | inner, inner.get("metadata") or {}
    kind = payload.get("payload_type") or payload["type"]
    kind = "dictionary" if kind == "json" else kind
    return {
        "dataname": payload["dataname"],
        "payload_type": kind,
        "transport": payload["transport"],
        "metadata": metadata,
        "raw": raw,
        "data": to_value(raw, kind),
    }


def decode(message, store=STORE, token=None):
    """Reads an envelope of any dialect into snake_case, with its payloads fetched, verified and decoded."""
    given = json.loads(message)
    envelope = {
        key: given.get(key, given.get(camel, "")) for key, camel in CAMEL.items()
    }
    metadata = given.get("metadata") or {}
    payloads = given.get("payloads") or []
    if "transport" in given:
        flat = {
            "dataname": metadata["dataname"],
            "data": given.get("payload", given.get("url")),
        }
        if "content_length" in metadata:
            flat["size"] = metadata["content_length"]
        payloads = [given | flat]
    return envelope | {
        "camel": "correlationId" in given,
        "metadata": metadata,
        "payloads": [read_payload(payload, store, token) for payload in payloads],
    }
