-- Stored format 2. A model is one hash, so it moves, is evicted and is deleted as a whole.
--
--   format, created   "2", and the token of this incarnation
--   meta              JSON: the positions and counters used below
--   snapshot          the model after entry meta.base
--   p:PIECE           a piece of one of the journal's parts, which never changes. store/parts.py names them
--   named, staged     lists of the pieces that the snapshot needs, and of those that were sent ahead of the next
--   t:N, e:N          entry N's marker ("MICROSECONDS TAG KEY") and its batch; t:base is kept
--   k:KEY, q:N        the receipt of an idempotency key, and the queue of keys by age
--   r:N               a ring of the latest rejected rows
--   listing           JSON: what a listing shows, and the entry that it is true for
--   retain            in a model that began in format 1, the `retain` that a snapshot of that format is read with
--
-- Format 1 has no pieces, and a shorter listing called `summary`. upgrade.lua ends it.
--
-- This part collects what the caller has not seen. `reply` is returned by the part that follows.

local key = KEYS[1]
local created, since, marker = ARGV[1], tonumber(ARGV[2]), ARGV[3]
local known_base, known_format, allowed_bytes, held = tonumber(ARGV[4]), ARGV[5], tonumber(ARGV[6]), ARGV[7]
local UNASKED_BYTES, CALL_BYTES = 262144, 4194304

local found = redis.call('HMGET', key, 'format', 'created', 'meta', 't:' .. since)
if not found[1] then return {'missing'} end
if found[1] ~= '2' and found[1] ~= '1' then return {'format'} end
local meta = cjson.decode(found[3])

-- A marker that differs means that the log was trimmed, or lost its tail in a failover.
local reload = found[2] ~= created or found[4] ~= marker or meta.base < known_base or found[1] ~= known_format
if reload then since = meta.base end

local size = (reload and meta.snapshot_bytes or 0) + (since < meta.head and meta.log_bytes or 0)
if size > allowed_bytes then return {'large', size} end

local start = {}
if reload then
  -- The snapshot comes with all the pieces that the caller lacks, or else not at all: by the next call they may be
  -- gone. If they are many, the caller is told which there are, fetches some, and says in `held` which parts it has.
  local named, has, lacking, bytes = redis.call('HGET', key, 'named') or '', {}, {}, 0
  for part in string.gmatch(held, '%x+') do has[part] = true end
  for piece, part in string.gmatch(named, '((%x+)%S+)') do
    if not has[part] then
      lacking[#lacking + 1] = {piece}
      bytes = bytes + redis.call('HSTRLEN', key, 'p:' .. piece)
    end
  end
  if bytes > (held == '' and UNASKED_BYTES or CALL_BYTES) then return {'parts', named} end
  for _, piece in ipairs(lacking) do piece[2] = redis.call('HGET', key, 'p:' .. piece[1]) or '' end
  start = redis.call('HMGET', key, 't:' .. since, 'snapshot', 'retain')
  start[4] = lacking
end
local entries, receipts = {}, {}
for position = since + 1, meta.head do
  entries[#entries + 1] = redis.call('HMGET', key, 't:' .. position, 'e:' .. position)
end

local clock = redis.call('TIME')
local microseconds = clock[1] .. string.format('%06d', clock[2])

local function reply()
  return {
    'ok', found[2], found[1], meta.base, meta.log_bytes, meta.snapshot_bytes, microseconds, start, entries, receipts,
  }
end
