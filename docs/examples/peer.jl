# A NATSBridge peer on Julia's standard library alone: `julia peer.jl DIALECT THRESHOLD`.
# It takes one envelope on the subject to.julia, and sends its payloads back on from.julia.
using Base64, Dates, Downloads, SHA, Sockets, UUIDs

# The standard library has no JSON.
const TOKEN = r"\"(?:[^\"\\]++|\\.)*+\"|[{}\[\]]|[^\s,:{}\[\]\"]+"
const ESCAPES = Dict('b' => '\b', 'f' => '\f', 'n' => '\n', 'r' => '\r', 't' => '\t')

function unescape(escape)
    escape[2] == 'u' || return string(get(ESCAPES, escape[2], escape[2]))
    transcode(String, [parse(UInt16, hex; base=16) for hex in split(escape, "\\u"; keepempty=false)])
end

function value!(tokens)
    token = popfirst!(tokens)
    if token in ("{", "[")
        items = []
        while !(first(tokens) in ("}", "]"))
            push!(items, token == "{" ? value!(tokens) => value!(tokens) : value!(tokens))
        end
        popfirst!(tokens)
        return token == "{" ? Dict{String,Any}(items) : items
    end
    startswith(token, '"') && return replace(chop(token; head=1), r"(?:\\u.{4})+|\\." => unescape)
    token == "null" && return nothing
    token in ("true", "false") && return token == "true"
    something(tryparse(Int, token), parse(Float64, token))
end

from_json(text) = value!([found.match for found in eachmatch(TOKEN, text)])
escape(char) = "\\u" * string(Int(only(char)); base=16, pad=4)
to_json(text::AbstractString) = '"' * replace(text, r"[\"\\\x00-\x1f]" => escape) * '"'
to_json(object::Dict) = '{' * join((to_json(key) * ':' * to_json(item) for (key, item) in object), ',') * '}'
to_json(list::Vector) = '[' * join(map(to_json, list), ',') * ']'
to_json(number::Real) = string(number)

function http(url; options...)
    output = IOBuffer()
    response = Downloads.request(url; output, options...)
    response.status == 200 || error("$url answered $(response.status)")
    take!(output)
end

post(url, body, headers) = from_json(String(http(url; method="POST", input=IOBuffer(body), headers)))

"Stores bytes in Plik, and gives their link."
function upload(store, name, bytes)
    created = post("$store/upload", "{}", ["Content-Type" => "application/json"])
    boundary = string(uuid4())
    head = "--$boundary\r\nContent-Disposition: form-data; name=\"file\"; filename=\"$name\"\r\n\r\n"
    headers = ["Content-Type" => "multipart/form-data; boundary=$boundary", "X-UploadToken" => created["uploadToken"]]
    file = post("$store/file/$(created["id"])", [codeunits(head); bytes; codeunits("\r\n--$boundary--\r\n")], headers)
    "$store/file/$(created["id"])/$(file["id"])/$name"
end

"An envelope's payloads as (name, bytes, type), verified."
function payloads_of(envelope)
    map(envelope["payloads"]) do payload
        bytes = payload["transport"] == "link" ? http(payload["data"]) : base64decode(payload["data"])
        bytes2hex(sha256(bytes)) == payload["metadata"]["checksum"] || error("checksum mismatch")
        (payload["dataname"], bytes, payload["type"])
    end
end

function encode(subject, payloads, correlation_id; camel, threshold, store)
    entries = map(payloads) do (name, bytes, type)
        direct = length(bytes) < threshold
        Dict(
            "id" => string(uuid4()), "dataname" => name, (camel ? "type" : "payload_type") => type,
            "transport" => direct ? "direct" : "link", "encoding" => direct ? "base64" : "none",
            "size" => length(bytes), "data" => direct ? base64encode(bytes) : upload(store, name, bytes),
            "metadata" => Dict("checksum" => bytes2hex(sha256(bytes))),
        )
    end
    fields = [
        "correlation_id" => correlation_id, "msg_id" => string(uuid4()), "timestamp" => "$(now(UTC))Z",
        "send_to" => subject, "msg_purpose" => "chat", "sender_name" => "Julia", "payloads" => entries,
    ]
    spell(key) = camel ? replace(key, r"_." => pair -> uppercase(pair[2])) : key
    to_json(Dict(spell(key) => item for (key, item) in fields))
end

"Reads up to the next message, and gives its body. A header block comes before the body, and is no part of it."
function next_message(socket)
    while true
        eof(socket) && error("the broker hung up")
        words = split(readline(socket))
        words[1] == "PING" && write(socket, "PONG\r\n")
        words[1] == "PONG" && return nothing
        words[1] in ("MSG", "HMSG") || continue
        bytes = read(socket, parse(Int, words[end]) + 2)
        header = words[1] == "HMSG" ? parse(Int, words[end-1]) : 0
        return String(bytes[header+1:end-2])
    end
end

function confirm(socket)
    write(socket, "PING\r\n")
    next_message(socket)
end

function main(dialect, threshold)
    host, port = match(r"//(.*):(\d+)", ENV["NATS_URL"]).captures
    socket = connect(host, parse(Int, port))
    write(socket, "CONNECT {\"headers\":true,\"verbose\":false}\r\nSUB to.julia 1\r\n")
    confirm(socket)
    println("ready")
    flush(stdout)
    envelope = from_json(next_message(socket))
    camel = dialect == "camel"
    id = envelope[camel ? "correlationId" : "correlation_id"]
    options = (; camel, threshold=parse(Int, threshold), store=ENV["NATSBRIDGE_STORE"])
    text = encode("from.julia", payloads_of(envelope), id; options...)
    write(socket, "PUB from.julia $(sizeof(text))\r\n$text\r\n")
    confirm(socket)
end

abspath(PROGRAM_FILE) == @__FILE__() && main(ARGS...)
