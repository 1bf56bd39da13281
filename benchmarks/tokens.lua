-- For wrk: sends the tokens of a file in turn, and counts every status that is not 200.
local threads, requests, turn = {}, {}, 0
wrong = 0

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  for token in io.lines(args[1]) do
    table.insert(requests, wrk.format(nil, nil, { Host = wrk.headers.Host, Authorization = "Bearer " .. token }))
  end
end

function request()
  turn = turn % #requests + 1
  return requests[turn]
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
