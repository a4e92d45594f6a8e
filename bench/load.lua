-- For wrk. Arguments: the seconds, the connections, and each request as it is sent.
-- When the time is up, each connection waits for its reply. To hang up would have the gateway cancel queries.
local ffi = require('ffi')
ffi.cdef([[
  struct timeval { long seconds; long micros; };
  int gettimeofday(struct timeval *, void *);
  int getpid();
  int kill(int, int);
]])
local SIGINT = 2
local time = ffi.new('struct timeval')
local function now()
  ffi.C.gettimeofday(time, nil)
  return tonumber(time.seconds) + tonumber(time.micros) / 1e6
end

local requests, sent, seconds, busy, began = {}, 0

function init(args)
  seconds, busy = tonumber(args[1]), tonumber(args[2])
  for at = 3, #args do requests[at - 2] = args[at] end
end

function request()
  sent = sent + 1
  return requests[sent % #requests + 1]
end

function delay()
  began = began or now()
  if now() - began < seconds then return 0 end
  busy = busy - 1
  if busy == 0 then
    print('seconds ' .. now() - began)
    ffi.C.kill(ffi.C.getpid(), SIGINT)
  end
  return 1e6
end

function done(summary, latency)
  local errors = summary.errors
  print('replies ' .. summary.requests)
  print('failures ' .. errors.connect + errors.read + errors.write + errors.status + errors.timeout)
  print('micros ' .. latency:percentile(50))
end
