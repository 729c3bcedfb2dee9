// The steps of the protocol that Redis runs, each as one atomic script. Each takes the three keys, an epoch and a member.
import { createHash } from 'node:crypto';
import { VERSION } from './format';

export interface Script {
  readonly lua: string;
  readonly sha: string;
}

/** Past this many, the oldest notes of writes go, and with them the shared rows that are older still. */
const NOTED_WRITES = 100_000;

const PRELUDE = `
local state, members, written = KEYS[1], KEYS[2], KEYS[3]
local epoch, me = ARGV[1], ARGV[2]
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

local function emit(body)
  local seq = redis.call('HINCRBY', state, 'seq', 1)
  redis.call('PUBLISH', state, string.format('[${VERSION},"%s",%d,', epoch, seq) .. body .. ']')
  return seq
end

local function live(...)
  return redis.call('ZRANGEBYSCORE', members, string.format('(%d', now), '+inf', ...)
end

local function expel()
  for _, id in ipairs(redis.call('ZRANGEBYSCORE', members, '(0', now)) do
    redis.call('ZREM', members, id)
    redis.call('HSET', state, 'floor', emit(cjson.encode({ left = id, lapsed = true })))
  end
end`;

/** Answers nil to anyone without a lease. */
const MEMBERS_ONLY = `
if redis.call('HGET', state, 'epoch') ~= epoch then return false end
if (tonumber(redis.call('ZSCORE', members, me)) or 0) <= now then return false end`;

function script(...parts: string[]): Script {
  const lua = [PRELUDE, ...parts].join('\n');
  return { lua, sha: createHash('sha1').update(lua).digest('hex') };
}

export type JoinReply = [epoch: string, seq: number, age: number, drained: number, members: string[], marks: string[]];

/**
 * Takes the lease, what the joiner has seen go wrong ('outage', 'damage' or nothing), and its earlier ids. It begins
 * the proposed epoch if anything may have been lost: a restart or a failover may bring back an older state, which is
 * why the state names its server, and eviction may take any one key, which is why the sets have a fixed member.
 */
export const JOIN = script(`
local run = string.match(redis.call('INFO', 'server'), 'run_id:(%w+)')
local server = run .. (string.match(redis.call('INFO', 'replication'), 'master_replid:(%w+)') or '')
local known = redis.pcall('HMGET', state, 'epoch', 'server', 'seq', 'began')
local intact = ARGV[4] ~= 'damage' and known[2] == server
  and string.match(known[1] or '', '^%x+$') and string.match(known[3] or '', '^%d+$') and tonumber(known[4])
  and redis.pcall('ZSCORE', members, 'intact') == '0' and type(redis.pcall('ZCARD', written)) == 'number'
if intact and #live() == 0 then
  -- When nobody could reach Redis, anybody may be writing unannounced.
  intact = redis.call('ZCARD', members) == 1 and ARGV[4] ~= 'outage'
end
if intact then
  epoch = known[1]
else
  redis.call('UNLINK', state, members, written)
  redis.call('HSET', state, 'epoch', epoch, 'server', server, 'seq', 0, 'began', now)
  redis.call('ZADD', members, 0, 'intact')
end

expel()
for at = 5, #ARGV do
  if redis.call('ZREM', members, ARGV[at]) == 1 then emit(cjson.encode({ left = ARGV[at] })) end
end
redis.call('ZADD', members, now + ARGV[3], me)
local seq = emit(cjson.encode({ joined = me }))

local fields, marks = redis.call('HGETALL', state), {}
for at = 1, #fields, 2 do
  if string.sub(fields[at], 1, 5) == 'mark:' then marks[#marks + 1] = fields[at + 1] end
end
local age = math.max(0, now - redis.call('HGET', state, 'began'))
return { epoch, seq, age, redis.call('HEXISTS', state, 'drained'), live(), marks }`);

export type RenewReply = [seq: number, drained: number];

/** Takes the lease, and 1 if the member has seen every writer of earlier epochs finish. */
export const RENEW = script(
  MEMBERS_ONLY,
  `
redis.call('ZADD', members, now + ARGV[3], me)
if ARGV[4] == '1' then redis.call('HSETNX', state, 'drained', 1) end
expel()
return { tonumber(redis.call('HGET', state, 'seq')), redis.call('HEXISTS', state, 'drained') }`,
);

/** Each other member's id, followed by what is left of its lease. */
export type MarkReply = (string | number)[];

/** Takes the ids of marks that have ended, as JSON; then, if there is a new mark, its id, its JSON and its notes. */
export const MARK = script(
  MEMBERS_ONLY,
  `
for _, id in ipairs(cjson.decode(ARGV[3])) do redis.call('HDEL', state, 'mark:' .. id) end
if not ARGV[4] then
  emit('{"ended":' .. ARGV[3] .. '}')
  return {}
end
redis.call('HSET', state, 'mark:' .. ARGV[4], ARGV[5])
local seq = emit('{"ended":' .. ARGV[3] .. ',"mark":' .. ARGV[5] .. '}')

if redis.call('EXISTS', written) == 1 then
  for note in string.gmatch(ARGV[6], '[^\\n]+') do
    if note == '*' then redis.call('HSET', state, 'floor', seq) else redis.call('ZADD', written, seq, note) end
  end
  local last = redis.call('ZCARD', written) - ${NOTED_WRITES} - 1
  if last >= 0 then
    local dropped = tonumber(redis.call('ZRANGE', written, last, last, 'WITHSCORES')[2])
    redis.call('HSET', state, 'floor', math.max(dropped, tonumber(redis.call('HGET', state, 'floor')) or seq))
    redis.call('ZREMRANGEBYRANK', written, 0, last)
  end
end

local leases, others = live('WITHSCORES'), {}
for at = 1, #leases, 2 do
  if leases[at] ~= me then
    others[#others + 1] = leases[at]
    others[#others + 1] = leases[at + 1] - now
  end
end
return others`,
);

/** Takes 1 if the member has seen every writer of earlier epochs finish. */
export const LEAVE = script(
  MEMBERS_ONLY,
  `
if ARGV[3] == '1' then redis.call('HSETNX', state, 'drained', 1) end
redis.call('ZREM', members, me)
return emit(cjson.encode({ left = me }))`,
);

export type LastWritesReply = [now: number, floor: number, ...seqs: number[]];

/** Takes notes, and tells the last mark that made each. Notes are kept from the first time that anyone asks. */
export const LAST_WRITES = script(
  MEMBERS_ONLY,
  `
local floor = tonumber(redis.call('HGET', state, 'floor'))
if not floor or redis.call('EXISTS', written) == 0 then
  floor = tonumber(redis.call('HGET', state, 'seq'))
  redis.call('ZADD', written, '+inf', 'intact')
  redis.call('HSET', state, 'floor', floor)
end
local reply = { now, floor }
for at = 3, #ARGV do reply[at] = tonumber(redis.call('ZSCORE', written, ARGV[at])) or 0 end
return reply`,
);
