-- For wrk: sends the tokens of a file in turn, and counts every status that is not 200.
-- A path that ends with a slash gets a random one of a million numbers. The arguments are the file and a seed.
local threads, requests, turn = {}, {}, 0
wrong = 0

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  math.randomseed(tonumber(args[2]))
  for token in io.lines(args[1]) do
    table.insert(requests, " HTTP/1.1\r\nHost: " .. wrk.headers.Host .. "\r\nAuthorization: Bearer " .. token .. "\r\n\r\n")
  end
end

function request()
  turn = turn % #requests + 1
  local number = wrk.path:sub(-1) == "/" and math.random(1000000) or ""
  return "GET " .. wrk.path .. number .. requests[turn]
end

function response(status)
  if status ~= 200 then wrong = wrong + 1 end
end

function done(summary)
  local errors = summary.errors
  local failed = errors.connect + errors.read + errors.write + errors.timeout
  for _, thread in ipairs(threads) do failed = failed + thread:get("wrong") end
  io.write(string.format("\n%d %d %d\n", summary.requests, summary.duration, failed))
end
