// retread's own messages, and how users' text appears in them.
#pragma once

#include <cstddef>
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

}  // namespace retread
