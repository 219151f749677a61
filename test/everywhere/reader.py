"""A reader of sealpack records, streams and cells that follows docs/format.md, on libsodium and OpenSSL.

It takes vectors (see test/frozen/README.md) on standard input, and prints each one's value or error code.
"""

import base64
import hmac
import json
import math
import re
import struct
import sys
import zlib

import msgpack
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import cmac, hashes
from cryptography.hazmat.primitives.ciphers import aead, algorithms
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from nacl.bindings import crypto_aead_xchacha20poly1305_ietf_decrypt
from nacl.exceptions import CryptoError

MAX_BYTES, MAX_DEPTH, MAX_VALUES = 64 * 2**20, 256, 4_000_000
SUITES = {1: "xchacha20-poly1305", 2: "xaes-256-gcm"}
BINARY_KINDS = [
    ("Uint8Array", 1), ("Buffer", 1), ("ArrayBuffer", 1), ("DataView", 1), ("Int8Array", 1),
    ("Uint8ClampedArray", 1), ("Int16Array", 2), ("Uint16Array", 2), ("Int32Array", 4), ("Uint32Array", 4),
    ("Float32Array", 4), ("Float64Array", 8), ("BigInt64Array", 8), ("BigUint64Array", 8), ("Float16Array", 2),
]
ERROR_KINDS = "Error EvalError RangeError ReferenceError SyntaxError TypeError URIError AggregateError".split()


class Refused(Exception):
    pass


def need(condition, code="ERR_MALFORMED"):
    if not condition:
        raise Refused(code)


def unpack(data, count):
    unpacker = msgpack.Unpacker(max_buffer_size=MAX_BYTES)
    unpacker.feed(data)
    try:
        values = [unpacker.unpack() for _ in range(count)]
    except (ValueError, msgpack.UnpackException):
        raise Refused("ERR_MALFORMED") from None
    return values, unpacker.tell() == len(data)


def is_number(token):
    return type(token) in (int, float)


def is_tag(token):
    return is_number(token) and -32 <= token <= -1 and token == int(token)


def is_string(value):
    return type(value) is str or (type(value) is list and value[0] == "utf16")


def groups(items, size):
    need(len(items) % size == 0)
    return [items[start : start + size] for start in range(0, len(items), size)]


class Tree:
    def __init__(self, pages, blobs):
        need(type(pages) is list and type(blobs) is list and all(type(blob) is bytes for blob in blobs))
        need(all(type(page) is list and 0 < len(page) <= 4096 for page in pages))
        need(all(len(page) == 4096 for page in pages[:-1]))
        self.tokens = [token for page in pages for token in page][::-1]
        need(all(token is None or type(token) in (bool, int, float, str) for token in self.tokens))
        self.blobs, self.objects, self.shapes = blobs[::-1], [], []

    def token(self):
        need(self.tokens)
        return self.tokens.pop()

    def blob(self):
        need(self.blobs)
        return self.blobs.pop()

    def uint(self, bound):
        token = self.token()
        need(is_number(token) and 0 <= token < bound and token == int(token))
        return int(token)

    def count(self):
        return self.uint(len(self.tokens))

    def primitive(self):
        token = self.token()
        if not is_tag(token):
            return ["number", json.dumps(token)] if is_number(token) and not math.isfinite(token) else token
        if token == -4:
            number = self.token()
            need(is_tag(number))
            return number
        if token == -7:
            digits = self.token()
            need(type(digits) is str and re.fullmatch("-?[0-9a-f]+", digits))
            return ["bigint", format(int(digits, 16), "x")]
        if token == -8:
            units = self.blob()
            need(len(units) % 2 == 0)
            try:
                return units.decode("utf-16-le")
            except UnicodeDecodeError:
                return ["utf16", units.hex()]
        need(token in (-5, -6))
        return ["undefined"] if token == -5 else ["number", "-0"]

    def string(self):
        value = self.primitive()
        need(is_string(value))
        return value

    def number(self):
        value = self.primitive()
        need(is_number(value) or (type(value) is list and value[0] == "number"))
        return value

    def shape(self):
        number = self.uint(len(self.shapes) + 1)
        if number == len(self.shapes):
            self.shapes.append([self.string() for _ in range(self.count())])
        return self.shapes[number]


class Values:
    def __init__(self, clear, secret, class_names):
        self.clear, self.secret, self.class_names = clear, secret, class_names
        self.object_count, self.value_count = 0, 1

    def read(self, tree, depth, is_field=False):
        if not (tree.tokens and is_tag(tree.tokens[-1])) or -8 <= tree.tokens[-1] <= -4:
            return tree.primitive()
        tag = tree.token()
        if tag == -1:
            need(tree is self.clear or is_field)
            return self.read(self.secret, depth)
        if tag in (-2, -3):
            need(tag == -2 or tree is self.secret)
            objects = tree.objects if tag == -2 else self.clear.objects
            return ["reference", objects[tree.uint(len(objects))]]
        tree.objects.append(self.object_count)
        self.object_count += 1
        return self.object(tree, tag, depth)

    def several(self, tree, count, depth, are_fields=False):
        self.value_count += count
        need(depth <= MAX_DEPTH and self.value_count <= MAX_VALUES, "ERR_LIMIT")
        return [self.read(tree, depth + 1, are_fields) for _ in range(count)]

    def object(self, tree, tag, depth):
        if tag in (-10, -11, -12):
            start = ["object" if tag == -10 else "bare object"]
            if tag == -12:
                start = ["instance", self.class_names[tree.uint(len(self.class_names))]]
            names = tree.shape()
            return start + list(zip(names, self.several(tree, len(names), depth, tag == -12)))
        if tag in (-9, -14, -15, -18, -20):
            return self.collection(tag, self.several(tree, tree.count(), depth))
        if tag == -13:
            return ["date", tree.number()]
        if tag == -16:
            (kind, size), blob = BINARY_KINDS[tree.uint(len(BINARY_KINDS))], tree.blob()
            need(len(blob) % size == 0)
            return ["binary", kind, blob.hex()]
        if tag == -17:
            return ["regexp", tree.string(), tree.string(), tree.number()]
        if tag == -19:
            primitive = tree.primitive()
            need(primitive not in (None, ["undefined"]))
            return ["boxed", primitive]
        if tag == -23:
            return ["dom exception", tree.string(), tree.string()]
        need(tag in (-21, -22))
        return ["url" if tag == -21 else "url search params", tree.string()]

    @staticmethod
    def collection(tag, items):
        if tag in (-9, -15):
            return ["array" if tag == -9 else "set", *items]
        if tag == -14:
            return ["map", *groups(items, 2)]
        need(items and (items[0] in ERROR_KINDS if tag == -18 else is_number(items[0])))
        properties = groups(items[1:], 3 if tag == -18 else 2)
        need(all(is_string(each[0]) for each in properties))
        return ["error" if tag == -18 else "irregular array", items[0], *properties]


def decrypt(suite, key, nonce, ciphertext, associated):
    if suite == 1:
        return crypto_aead_xchacha20poly1305_ietf_decrypt(ciphertext, associated, nonce, key)
    gcm_key = b""
    for counter in (1, 2):
        mac = cmac.CMAC(algorithms.AES(key))
        mac.update(bytes([0, counter, 0x58, 0]) + nonce[:12])
        gcm_key += mac.finalize()
    return aead.AESGCM(gcm_key).decrypt(nonce[12:], ciphertext, associated)


def inflate(plaintext):
    length = int.from_bytes(plaintext[:4], "big")
    need(length <= MAX_BYTES, "ERR_LIMIT")
    try:
        inflated = zlib.decompressobj(-15).decompress(plaintext[4:], length + 1)
    except zlib.error:
        raise Refused("ERR_MALFORMED") from None
    need(len(inflated) == length)
    return inflated


def read_record(record, context, reader):
    need(len(record) > 4 and record[0] >> 4 == 9 and record[1:4] == b"\xa2sp")
    (version, suite, flags), _ = unpack(record[4:], 3)
    need(version == 1 and suite in SUITES and flags in (0, 1), "ERR_UNSUPPORTED_FORMAT")
    (elements,), ended = unpack(record, 1)
    need(ended and len(elements) == 12)
    key_id, commitment, nonce, expiry, classes, pages, blobs, ciphertext = elements[4:]
    need(type(key_id) is str and re.fullmatch("[A-Za-z0-9._-]{1,64}", key_id))
    need(all(type(each) is bytes for each in (commitment, nonce, ciphertext)) and type(classes) is list)
    need(len(commitment) == 32 and len(nonce) == 24 and len(ciphertext) >= 16)
    need(expiry is None or (type(expiry) is float and abs(expiry) <= 8.64e15))
    classes, clear = groups(classes, 2), Tree(pages, blobs)
    need(all(type(name) is str and type(number) is int and number > 0 for name, number in classes))

    need(all(name in reader["allow"] for name, _ in classes), "ERR_CLASS_NOT_ALLOWED")
    need(all(number <= reader["allow"][name] for name, number in classes), "ERR_CLASS_VERSION")
    need(key_id in reader["keys"], "ERR_KEY_NOT_FOUND")
    info = b"sealpack/1/" + SUITES[suite].encode()
    derived = HKDF(hashes.SHA256(), 64, None, info).derive(bytes.fromhex(reader["keys"][key_id]))
    need(hmac.compare_digest(derived[32:], commitment), "ERR_KEY_MISMATCH")
    associated = record[: -len(ciphertext)] + context + struct.pack(">I", len(context))
    try:
        plaintext = decrypt(suite, derived[:32], nonce, ciphertext, associated)
    except (CryptoError, InvalidTag):
        raise Refused("ERR_AUTHENTICATION") from None
    need(expiry is None or reader["now"] < expiry, "ERR_EXPIRED")

    parts, ended = unpack(inflate(plaintext) if flags else plaintext, 2)
    need(ended)
    secret = Tree(*parts)
    value = Values(clear, secret, [name for name, _ in classes]).read(clear, 1)
    need(not (clear.tokens or clear.blobs or secret.tokens or secret.blobs))
    return value


def read_stream(stream, context, reader):
    header, rest, values = stream[:40], stream[40:], []
    need(len(header) == 40 and header.startswith(b"sealpack-stream"))
    need(header[15] == 1, "ERR_UNSUPPORTED_FORMAT")
    while True:
        need(len(rest) >= 5)
        last, length = struct.unpack(">BI", rest[:5])
        need(last in (0, 1) and len(rest) >= 5 + length)
        value = read_record(rest[5 : 5 + length], header + struct.pack(">QB", len(values), last) + context, reader)
        rest = rest[5 + length :]
        if last:
            need(not rest)
            return values
        values.append(value)


def search_term(value, column, search_key):
    """`value` is in the form that the vectors have."""
    if type(value) is str:
        data = b"s" + value.encode()
    elif type(value) is bool:
        data = b"btrue" if value else b"bfalse"
    elif is_number(value):
        # Python and ECMAScript print a fraction alike, down to 0.0001.
        data = b"i%d" % value if value == int(value) else b"f" + repr(value).encode()
    elif value[0] == "bigint":
        data = b"i%d" % int(value[1], 16)
    elif value[0] == "date":
        data = b"d%d" % value[1]
    else:
        data = b"x" + bytes.fromhex(value[2])
    column_key = HKDF(hashes.SHA256(), 32, None, b"sealpack/1/search/" + column.encode()).derive(search_key)
    return hmac.digest(column_key, data, "sha256")[:16].hex()


def read_cell(vector, reader):
    parts = re.fullmatch("([0-9a-f]{32})?(nKJzc[A-Za-z0-9_-]*)", vector["cell"])
    need(parts and len(parts[2]) % 4 != 1)
    row = [str(vector["row"])] if "row" in vector else []
    context = "\0".join(["sealpack/column", vector["column"], parts[1] or "", *row]).encode()
    value = read_record(base64.urlsafe_b64decode(parts[2] + "=="), context, reader)
    if not parts[1]:
        return {"value": value}
    return {"value": value, "term": search_term(value, vector["column"], bytes.fromhex(reader["searchKey"]))}


def read_vector(vector, reader):
    if "cell" in vector:
        return read_cell(vector, reader)
    read, text = (read_stream, vector["stream"]) if "stream" in vector else (read_record, vector["record"])
    return {"value": read(base64.urlsafe_b64decode(text + "=="), bytes.fromhex(vector.get("context", "")), reader)}


def outcome(vector, reader):
    try:
        return read_vector(vector, reader)
    except Refused as refusal:
        return {"error": refusal.args[0]}


if __name__ == "__main__":
    sys.setrecursionlimit(5000)
    given = json.load(sys.stdin)
    json.dump([{"name": vector["name"], **outcome(vector, given)} for vector in given["vectors"]], sys.stdout)
