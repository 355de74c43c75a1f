// The framing of gdb's remote protocol.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "common/files.h"

namespace retread {

inline constexpr std::size_t largest_packet = 0x20000;

class PacketStream {
 public:
  explicit PacketStream(File socket) : socket_(std::move(socket)) {}

  PacketStream(const PacketStream&) = delete;
  PacketStream& operator=(const PacketStream&) = delete;
  ~PacketStream();

  // Nothing once gdb has gone.
  std::optional<std::string> receive();
  void send(std::string_view packet);
  void stop_acknowledging() { acknowledges_ = false; }
  // Whether gdb has sent Ctrl-C since the last call, or has gone. Does not wait.
  bool take_interrupt();

 private:
  bool read_more();
  void skip_to_packet();

  File socket_;
  std::string input_;
  bool acknowledges_ = true;
  bool interrupted_ = false;
};

std::string to_hex(std::string_view bytes);
std::string from_hex(std::string_view digits);
// Takes a hexadecimal number, and the one character that ends it, from the front of `text`.
std::uint64_t take_hex_number(std::string_view& text);

}  // namespace retread
