// Turns events and their items into bytes and back.
//
// An event is a byte for its kind, whose top bit says that a payload follows, then varints: the time and the
// object as differences from the event before it in the chunk, the value, and the payload's size. A
// synchronisation call that comes one cycle after an event on the same object and gives 0 is its first byte
// alone.
#pragma once

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstring>
#include <optional>
#include <string_view>
#include <vector>

#include "recorder/in_process/format.h"

namespace retread {

using Bytes = std::span<const std::uint8_t>;

template <typename T>
Bytes bytes_of(const T& object) {
  return {reinterpret_cast<const std::uint8_t*>(&object), sizeof object};
}

inline Bytes bytes_of(std::string_view text) {
  return {reinterpret_cast<const std::uint8_t*>(text.data()), text.size()};
}

inline std::string_view text_of(Bytes bytes) {
  return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

inline constexpr std::size_t longest_varint = 10;

// Needs room for longest_varint bytes, and may zero those that it does not use. The length of a time or an
// address is too random for a loop's branch to be predicted.
[[gnu::always_inline]] inline std::uint8_t* put_varint(std::uint8_t* out, std::uint64_t value) {
  if (value < 0x4000) [[likely]] {
    const unsigned more = value >= 0x80 ? 1 : 0;
    const auto pair = static_cast<std::uint16_t>(value + (value & 0x3f80U) + (more << 7U));
    std::memcpy(out, &pair, sizeof pair);
    return out + 1 + more;
  }
  for (; value >> 56U != 0; value >>= 7U) *out++ = static_cast<std::uint8_t>(value | 0x80U);
  // Each step moves the upper half of every group up, until there are seven bits to a byte.
  value = (value & 0x0fff'ffffU) | value >> 28U << 32U;
  value += 3 * (value & 0x0fff'c000'0fff'c000U);
  value += value & 0x3f80'3f80'3f80'3f80U;
  const unsigned more = (63U - std::countl_zero(value)) / 8;
  value |= 0x8080'8080'8080'8080U >> (64 - 8 * more);
  std::memcpy(out, &value, sizeof value);
  return out + 1 + more;
}

// These take from the front of `in`, and fail when it is too short.
inline bool take_varint(Bytes& in, std::uint64_t& value) {
  value = 0;
  for (std::size_t i = 0; i < in.size() && i < longest_varint; ++i) {
    value |= std::uint64_t{in[i] & 0x7fU} << (7 * i);
    if (in[i] < 0x80) {
      in = in.subspan(i + 1);
      return true;
    }
  }
  return false;
}

inline bool take_bytes(Bytes& in, Bytes& bytes) {
  std::uint64_t size = 0;
  if (!take_varint(in, size) || size > in.size()) return false;
  bytes = in.first(size);
  in = in.subspan(size);
  return true;
}

inline bool take_item(Bytes& in, Item& item) {
  if (in.empty()) return false;
  item.kind = static_cast<ItemKind>(in[0]);
  in = in.subspan(1);
  return take_varint(in, item.first) && take_varint(in, item.second) && take_bytes(in, item.bytes);
}

inline std::optional<Item> find_item(Bytes payload, ItemKind kind) {
  for (Item item{}; take_item(payload, item);) {
    if (item.kind == kind) return item;
  }
  return std::nullopt;
}

class Payload {
 public:
  Payload& add(const Item& item) {
    const std::size_t needed = size_ + 1 + 3 * longest_varint + item.bytes.size();
    if (room_.size() < needed) [[unlikely]] {
      room_.resize(needed);
    }
    std::uint8_t* end = &room_[size_];
    *end++ = static_cast<std::uint8_t>(item.kind);
    for (const std::uint64_t number : {item.first, item.second, item.bytes.size()})
      end = put_varint(end, number);
    if (!item.bytes.empty()) std::memcpy(end, item.bytes.data(), item.bytes.size());
    size_ = static_cast<std::size_t>(end - room_.data()) + item.bytes.size();
    return *this;
  }
  void clear() { size_ = 0; }
  [[nodiscard]] Bytes bytes() const { return {room_.data(), size_}; }

 private:
  std::vector<std::uint8_t> room_;
  std::size_t size_ = 0;
};

// The state that the events of one chunk share.
class ChunkCodec {
 public:
  static constexpr std::size_t longest_head = 1 + 4 * longest_varint;

  // `out` must be zeroed and have room for longest_head and the payload. Returns the end of the event.
  [[gnu::always_inline]] std::uint8_t* encode(std::uint8_t* out, const LoggedEvent& event) {
    if (is_sync(event.kind) && event.time == time_ + 1 && event.object == object_ && event.value == 0 &&
        event.payload.empty()) {
      ++time_;
      std::atomic_ref(*out).store(static_cast<std::uint8_t>(event.kind) | is_short,
                                  std::memory_order_release);
      return out + 1;
    }
    std::uint8_t* end = put_varint(out + 1, event.time - time_);
    end = put_signed(end, event.object - object_);
    end = put_signed(end, static_cast<std::uint64_t>(event.value));
    auto first_byte = static_cast<std::uint8_t>(event.kind);
    if (!event.payload.empty()) {
      end = put_varint(end, event.payload.size());
      std::memcpy(end, event.payload.data(), event.payload.size());
      end += event.payload.size();
      first_byte |= has_payload;
    }
    time_ = event.time;
    object_ = event.object;
    std::atomic_ref(*out).store(first_byte, std::memory_order_release);
    return end;
  }

  // Fails at the end of the chunk and on malformed bytes.
  bool decode(Bytes& in, LoggedEvent& event) {
    if (in.empty() || in[0] == 0) return false;
    const std::uint8_t first_byte = in[0];
    Bytes rest = in.subspan(1);
    if ((first_byte & is_short) != 0) {
      event = {static_cast<EventKind>(first_byte & (is_short - 1U)), ++time_, object_};
      in = rest;
      return true;
    }
    std::uint64_t time = 0;
    std::uint64_t object = 0;
    std::uint64_t value = 0;
    event.payload = {};
    if (!take_varint(rest, time) || !take_varint(rest, object) || !take_varint(rest, value)) return false;
    if ((first_byte & has_payload) != 0 && !take_bytes(rest, event.payload)) return false;
    event.kind = static_cast<EventKind>(first_byte & ~has_payload);
    event.time = time_ += time;
    event.object = object_ += unfold_sign(object);
    event.value = static_cast<std::int64_t>(unfold_sign(value));
    in = rest;
    return true;
  }

 private:
  static constexpr std::uint8_t has_payload = 0x80;
  static constexpr std::uint8_t is_short = 0x40;

  // Small negative numbers become small positive ones.
  static std::uint64_t fold_sign(std::uint64_t bits) { return (bits << 1U) ^ -(bits >> 63U); }
  [[gnu::always_inline]] static std::uint8_t* put_signed(std::uint8_t* zeroed, std::uint64_t bits) {
    return bits == 0 ? zeroed + 1 : put_varint(zeroed, fold_sign(bits));
  }
  static std::uint64_t unfold_sign(std::uint64_t bits) { return (bits >> 1U) ^ -(bits & 1U); }

  std::uint64_t time_ = 0;
  std::uint64_t object_ = 0;
};

}  // namespace retread
