// The framing of gdb's remote protocol.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "common/files.h"

namespace retread {

class PacketStream {
 public:
  explicit PacketStream(File socket) : socket_(std::move(socket)) {}

  // Nothing once gdb has gone.
  std::optional<std::string> receive();
  void send(std::string_view packet);
  void stop_acknowledging() { acknowledges_ = false; }
  // Does not wait. While the program runs, gdb sends nothing but Ctrl-C.
  [[nodiscard]] bool has_input() const;

 private:
  File socket_;
  std::string input_;
  bool acknowledges_ = true;
};

std::string to_hex(std::string_view bytes);
std::string from_hex(std::string_view digits);
// Takes a hexadecimal number, and the one character that ends it, from the front of `text`.
std::uint64_t take_hex_number(std::string_view& text);

}  // namespace retread
