-- wrk's requests: 10,000 keys in a shuffled order, formatted beforehand so that wrk does little.
local requests, turn = {}, 0

function init()
    math.randomseed(1)
    for key = 1, 10000 do
        local request = wrk.format("GET", "/", { ["X-Key"] = string.format("customer-%011d", key) })
        table.insert(requests, math.random(key), request)
    end
end

function request()
    turn = turn % #requests + 1
    return requests[turn]
end

function done(summary)
    local errors = summary.errors
    local failed = errors.connect + errors.read + errors.write + errors.status + errors.timeout
    print(summary.requests, summary.duration, summary.bytes, failed)
end
