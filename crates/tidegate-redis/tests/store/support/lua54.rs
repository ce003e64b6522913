//! A server that runs scripts in Lua 5.4, as Dragonfly does. Their commands go to a real Redis.

use mlua::{BString, Lua, MultiValue, Value, Variadic};
use redis::Connection;
use rmp::{Marker, decode, encode};

use super::Server;
use super::imitation::{self, Words, forward, imitate};

/// As in Redis, a script may neither read nor make a global that does not exist.
const STRICT: &str = "setmetatable(_G, {
    __index = function(_, name) error('no global ' .. name) end,
    __newindex = function(_, name) error('a new global ' .. name) end })";

pub(crate) fn in_lua_54(server: &Server) -> String {
    imitate(server, || {
        let (lua, mut script) = (Lua::new(), None);
        let cmsgpack = lua.create_table().unwrap();
        cmsgpack.set("pack", lua.create_function(pack_all).unwrap()).unwrap();
        cmsgpack.set("unpack", lua.create_function(unpack_all).unwrap()).unwrap();
        lua.globals().set("cmsgpack", cmsgpack).unwrap();
        lua.load(STRICT).exec().unwrap();
        move |words: &Words, server: &mut Connection| {
            match &words[0][..] {
                b"EVAL" => script = Some(lua.load(&words[1]).into_function().unwrap()),
                b"EVALSHA" => {}
                _ => return None,
            }
            let Some(script) = &script else { return Some(b"-NOSCRIPT none\r\n".into()) };
            let response = run(&lua, script, words, server).unwrap();
            Some(imitation::encode(&redis::Value::BulkString(response.into())))
        }
    })
}

fn run(
    lua: &Lua,
    script: &mlua::Function,
    words: &Words,
    server: &mut Connection,
) -> mlua::Result<BString> {
    let (keys, arguments) =
        words[3..].split_at(str::from_utf8(&words[2]).unwrap().parse().unwrap());
    for (name, list) in [("KEYS", keys), ("ARGV", arguments)] {
        lua.globals().raw_set(name, Vec::from_iter(list.iter().cloned().map(BString::from)))?;
    }
    lua.scope(|scope| {
        let call = scope.create_function_mut(|lua, words: Variadic<BString>| {
            from_reply(lua, forward(&words.into_iter().map(Vec::from).collect(), server).unwrap())
        })?;
        lua.globals()
            .raw_set("redis", lua.create_table_from([("call", &call), ("pcall", &call)])?)?;
        script.call(())
    })
}

fn from_reply(lua: &Lua, reply: redis::Value) -> mlua::Result<Value> {
    Ok(match reply {
        redis::Value::Nil => Value::Boolean(false),
        redis::Value::Int(number) => Value::Integer(number),
        redis::Value::BulkString(bytes) => Value::String(lua.create_string(bytes)?),
        redis::Value::Array(all) => {
            let all: mlua::Result<Vec<_>> = all.into_iter().map(|it| from_reply(lua, it)).collect();
            Value::Table(lua.create_sequence_from(all?)?)
        }
        redis::Value::ServerError(error) => return Err(mlua::Error::runtime(error)),
        _ => Value::Table(lua.create_table()?),
    })
}

fn pack_all(_: &Lua, values: MultiValue) -> mlua::Result<BString> {
    let mut out = Vec::new();
    values.iter().for_each(|value| pack(value, &mut out));
    Ok(out.into())
}

/// A double stays a double, even if it is whole.
fn pack(value: &Value, out: &mut Vec<u8>) {
    match value {
        Value::Boolean(flag) => encode::write_bool(out, *flag).unwrap(),
        Value::Integer(number) => _ = encode::write_sint(out, *number).unwrap(),
        Value::Number(number) => encode::write_f64(out, *number).unwrap(),
        Value::String(text) => encode::write_str(out, &text.to_string_lossy()).unwrap(),
        Value::Table(list) => {
            encode::write_array_len(out, list.raw_len() as u32).unwrap();
            list.sequence_values().for_each(|it| pack(&it.unwrap(), out));
        }
        _ => encode::write_nil(out).unwrap(),
    }
}

fn unpack_all(lua: &Lua, bytes: BString) -> mlua::Result<MultiValue> {
    let mut rest = &bytes[..];
    Ok(std::iter::from_fn(|| (!rest.is_empty()).then(|| unpack(lua, &mut rest))).collect())
}

fn unpack(lua: &Lua, bytes: &mut &[u8]) -> Value {
    match Marker::from_u8(bytes[0]) {
        Marker::True | Marker::False => Value::Boolean(decode::read_bool(bytes).unwrap()),
        Marker::F64 => Value::Number(decode::read_f64(bytes).unwrap()),
        Marker::FixStr(_) | Marker::Str8 => {
            let len = decode::read_str_len(bytes).unwrap() as usize;
            Value::String(lua.create_string(bytes.split_off(..len).unwrap()).unwrap())
        }
        Marker::FixArray(_) | Marker::Array16 => {
            let len = decode::read_array_len(bytes).unwrap();
            let all: Vec<_> = (0..len).map(|_| unpack(lua, bytes)).collect();
            Value::Table(lua.create_sequence_from(all).unwrap())
        }
        _ => Value::Integer(decode::read_int(bytes).unwrap()),
    }
}
