import json
import sys

model = str.upper  # Load the real one here, once.
for line in sys.stdin:
    job = json.loads(line)
    result = model(job["payloads"][0]["data"])
    print(json.dumps({"job": job["job"], "data": result}), flush=True)
