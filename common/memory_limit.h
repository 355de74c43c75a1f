// Refuses input that would exhaust the memory, before reading it. Under a container's limit no allocation
// fails: the kernel kills the process without a word.
#pragma once

#include <cstdint>
#include <filesystem>
#include <string>
#include <string_view>

namespace retread {

// Throws a UserError if the process cannot have that many more bytes.
void require_memory(std::uint64_t bytes);

// The same for the tree that parsing makes of this text, which may be 40 times as large.
void require_memory_for_json(std::string_view text);

// Reads a regular file of JSON, if there is the memory to parse it.
std::string read_json_file(const std::string& path, std::size_t size_limit);

// The tightest limit on the groups that `membership`, the text of /proc/PID/cgroup, names, and on those
// around them. `root` is where they are mounted.
std::uint64_t cgroup_memory_limit(std::string_view membership, const std::filesystem::path& root);

}  // namespace retread
