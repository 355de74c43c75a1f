#include "replayer/debug/packets.h"

#include <fmt/core.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <charconv>
#include <utility>

namespace retread {

// The supervisor of a replay may have inherited the socket.
PacketStream::~PacketStream() { shutdown(socket_.get(), SHUT_RDWR); }

std::optional<std::string> PacketStream::receive() {
  constexpr std::size_t checksum_size = 3;  // with its '#'; a local socket does not damage data
  for (;;) {
    skip_to_packet();
    if (const std::size_t end = input_.find('#');
        end != std::string::npos && end + checksum_size <= input_.size()) {
      std::string packet = input_.substr(1, end - 1);
      input_.erase(0, end + checksum_size);
      if (acknowledges_) ::send(socket_.get(), "+", 1, MSG_NOSIGNAL);
      return packet;
    }
    if (!read_more()) return std::nullopt;
  }
}

bool PacketStream::read_more() {
  std::array<char, 4096> block{};
  const ssize_t size = TEMP_FAILURE_RETRY(read(socket_.get(), block.data(), block.size()));
  if (size > 0) input_.append(block.data(), size);
  return size > 0;
}

// Ctrl-C may also come while the program stands at a breakpoint whose condition turns out to be false.
void PacketStream::skip_to_packet() {
  const std::size_t start = input_.find('$');
  interrupted_ = interrupted_ || input_.find('\x03') < start;
  input_.erase(0, start);
}

void PacketStream::send(std::string_view packet) {
  std::string framed = "$";
  for (const char byte : packet) {
    const bool special = byte == '$' || byte == '#' || byte == '}' || byte == '*';
    if (special) framed += '}';
    framed += static_cast<char>(special ? byte ^ 0x20 : byte);
  }
  std::uint8_t sum = 0;
  for (const char byte : std::string_view(framed).substr(1)) sum += byte;
  framed += fmt::format("#{:02x}", sum);
  ::send(socket_.get(), framed.data(), framed.size(), MSG_NOSIGNAL);
}

bool PacketStream::take_interrupt() {
  if (pollfd readable{socket_.get(), POLLIN, 0}; poll(&readable, 1, 0) > 0 && !read_more()) return true;
  skip_to_packet();
  return std::exchange(interrupted_, false);
}

std::string to_hex(std::string_view bytes) {
  std::string digits;
  for (const char byte : bytes) digits += fmt::format("{:02x}", static_cast<std::uint8_t>(byte));
  return digits;
}

std::string from_hex(std::string_view digits) {
  std::string bytes;
  for (; digits.size() >= 2; digits.remove_prefix(2)) {
    std::string_view pair = digits.substr(0, 2);
    bytes += static_cast<char>(take_hex_number(pair));
  }
  return bytes;
}

std::uint64_t take_hex_number(std::string_view& text) {
  std::uint64_t number = 0;
  const char* end = std::from_chars(text.begin(), text.end(), number, 16).ptr;
  text = {end == text.end() ? end : end + 1, text.end()};
  return number;
}

}  // namespace retread
