// The text of a constraints file. docs/constraints.md describes it for users.
#pragma once

#include <array>
#include <string>
#include <string_view>

#include "constraints/file/constraints.h"

namespace retread {

inline constexpr std::string_view constraints_format_name = "retread-constraints";
inline constexpr int constraints_format_version = 1;

struct TraitName {
  Trait trait;
  std::string_view name;
};

inline constexpr std::array<TraitName, 14> trait_names{{{trait_reads, "reads"},
                                                        {trait_writes, "writes"},
                                                        {trait_atomic, "atomic"},
                                                        {trait_call, "call"},
                                                        {trait_lock, "lock"},
                                                        {trait_shared, "shared"},
                                                        {trait_racy, "racy"},
                                                        {trait_bulk, "bulk"},
                                                        {trait_first, "first"},
                                                        {trait_leads, "leads"},
                                                        {trait_continues, "continues"},
                                                        {trait_cutpoint, "cutpoint"},
                                                        {trait_yieldpoint, "yieldpoint"},
                                                        {trait_wrapper, "wrapper"}}};

// One line for each module and each site, in a fixed order.
std::string to_json(const Constraints& constraints);

// A JSON string. Bytes that are not UTF-8 are spelled out.
std::string json_string(std::string_view text);

// Accepts what editors make of the file: other line ends, a byte-order mark, UTF-16, comments, trailing
// commas. Throws a UserError that says where the text is wrong.
Constraints parse_constraints(std::string_view bytes);

}  // namespace retread
