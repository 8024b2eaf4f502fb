-- Sends the requests of a file in turn. Arguments: the method, the file, and a PUT's size.

local heads, body, sent = {}, "", 0

function init(args)
  local length = ""
  if args[1] == "PUT" then
    local random = assert(io.open("/dev/urandom", "rb"))
    body = random:read(tonumber(args[3]))
    random:close()
    length = "Content-Length: " .. #body .. "\r\n"
  end
  local rest = " HTTP/1.1\r\nHost: " .. wrk.headers["Host"] .. "\r\n" .. length .. "\r\n"
  for target in io.lines(args[2]) do
    heads[#heads + 1] = args[1] .. " " .. target .. rest
  end
end

function request()
  sent = sent + 1
  return heads[(sent - 1) % #heads + 1] .. body
end

function done(summary, latency)
  local errors = 0
  for _, count in pairs(summary.errors) do
    errors = errors + count
  end
  print(string.format('{"requests": %d, "seconds": %f, "p99": %f, "errors": %d}',
    summary.requests, summary.duration / 1e6, latency:percentile(99) / 1e6, errors))
end
