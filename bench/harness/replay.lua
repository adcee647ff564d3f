-- Sends the requests of a file in a cycle and counts every status.
-- Arguments: the file, with a path and an optional bearer token on each line, and how many lines to skip.

local requests, size, thread = {}, 0, nil
position, statuses = 0, {}

function setup(only_thread)
  thread = only_thread
end

function init(args)
  for line in io.lines(args[1]) do
    local path, token = line:match("^(%S+) ?(.*)$")
    local headers = { Host = wrk.headers.Host }
    if token ~= "" then headers.Authorization = "Bearer " .. token end
    size = size + 1
    requests[size] = wrk.format("GET", path, headers)
  end
  position = tonumber(args[2])
end

function request()
  position = position % size + 1
  return requests[position]
end

function response(status)
  -- wrk copies only string keys reliably between its Lua states.
  local key = tostring(status)
  statuses[key] = (statuses[key] or 0) + 1
end

function done(summary)
  local counts, errors = {}, summary.errors
  for status, count in pairs(thread:get("statuses")) do
    counts[#counts + 1] = string.format('"%s":%d', status, count)
  end
  print(string.format(
    '{"requests":%d,"microseconds":%d,"position":%d,"socketErrors":%d,"statuses":{%s}}',
    summary.requests, summary.duration, thread:get("position"),
    errors.connect + errors.read + errors.write + errors.timeout, table.concat(counts, ",")))
end
