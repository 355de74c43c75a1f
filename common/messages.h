// retread's own messages, and how users' text appears in them.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdio>
#include <span>
#include <string>
#include <string_view>

namespace retread {

// The length of the well-formed UTF-8 character that `text` starts with, or zero.
std::size_t utf8_character_length(std::string_view text);

// Spells out control characters and bytes that are not UTF-8, so that `text` cannot steer a terminal or pass
// for another line.
std::string printable(std::string_view text);

// The words as one would type them to a shell.
std::string shell_words(std::span<const std::string> words);

// "1 thread", "2 threads". `plural` is for nouns that take more than an "s".
std::string counted(std::size_t count, std::string_view noun, std::string_view plural = {});

// Prints one line to stderr: "retread: " and the printable form of `text`.
void say(std::string_view text);

// The same with "warning: ", unless this process has given that warning already.
void warn_once(std::string_view text);

// Whether the stream is a terminal, and the user has not set NO_COLOR.
bool takes_colour(std::FILE* stream);

enum class Colour { red = 31, green = 32, yellow = 33 };
// `text`, in that colour if the stream takes any.
std::string coloured(std::FILE* stream, Colour colour, std::string_view text);

// Says on stderr how far a long job has come. A terminal gets one line that changes, after a second.
class Progress {
 public:
  Progress() = default;
  // A file or a pipe gets a new line this often, instead of none.
  explicit Progress(std::chrono::seconds interval) : interval_(interval), next_line_(interval) {}
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;
  ~Progress();

  void update(std::string_view text);

 private:
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
  std::chrono::seconds interval_{};
  std::chrono::seconds next_line_ = std::chrono::seconds::max();
};

}  // namespace retread
