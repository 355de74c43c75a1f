// Text that people edit, in whatever form their editor has saved it.
#pragma once

#include <functional>
#include <string>
#include <string_view>

namespace retread {

// UTF-8 with no byte-order mark and with "\n" at the end of each line, from UTF-8, UTF-16 or UTF-32 with any
// kind of line end. Throws a UserError.
std::string as_plain_text(std::string_view bytes);

// The same for a regular file of at most `size_limit` bytes.
std::string read_text_file(const std::string& path, std::size_t size_limit);

// Hands over each line of a regular file, trimmed, with its number. A file in UTF-8 is read as a stream and
// may have any size; of a line, the first 16 MiB count.
void for_each_line(const std::string& path, const std::function<void(std::string_view, std::size_t)>& take);

// Without blanks at either end, no-break spaces included.
std::string_view trimmed(std::string_view text);

// Takes the first line from plain text, and returns it trimmed.
std::string_view take_line(std::string_view& text);

}  // namespace retread
