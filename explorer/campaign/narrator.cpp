#include "explorer/campaign/narrator.h"

#include <fmt/core.h>

#include "runtime/syscalls/table.h"

namespace retread::explorer {
namespace {

// Template arguments and lambdas' scopes say little that the line does not.
std::string shortened(const std::string& name) {
  constexpr std::string_view unnamed = "(anonymous namespace)::";
  std::string brief = name.find("operator") == std::string::npos ? name.substr(0, name.find('<')) : name;
  for (std::size_t at = 0; (at = brief.find(unnamed)) != std::string::npos;) brief.erase(at, unnamed.size());
  return brief;
}

}  // namespace

source::Stack Narrator::frames_at(SiteKey site) {
  const auto module = modules_.find(digest_of(site));
  if (module == modules_.end()) return {};
  const std::string path = module->second.path.data();
  source::Stack stack;
  for (const SourceFrame& frame : symbols_.frames_at(path, offset_of(site))) {
    stack.push_back({frame.function, frame.source, path, offset_of(site)});
  }
  if (stack.empty()) stack.push_back({"", {}, path, offset_of(site)});
  return stack;
}

std::string Narrator::locate(SiteKey site, std::span<const SiteKey> callers) {
  source::Stack stack = frames_at(site);
  for (const SiteKey caller : callers) std::ranges::copy(frames_at(caller), std::back_inserter(stack));
  if (stack.empty()) return {};
  const source::Frame frame = source::users_frame(stack);
  return frame.function.empty() ? frame.brief() : frame.brief() + " in " + shortened(frame.function);
}

std::string Narrator::variable_at(Address address) {
  const ModuleNotice* below = nullptr;
  for (const auto& [digest, module] : modules_) {
    if (module.base <= address && (below == nullptr || below->base < module.base)) below = &module;
  }
  const auto variable =
      below == nullptr ? std::nullopt : symbols_.variable_at(below->path.data(), address - below->base);
  return variable ? shortened(variable->name) : "";
}

std::string Narrator::describe(const Operation& operation, const Trace& trace) {
  const auto callers = std::ranges::find_if(trace.callers, [&](const Callers& known) {
    return known.place == operation.place || resumption_of(known.place) == operation.place;
  });
  const std::string place =
      locate(operation.site, callers == trace.callers.end() ? std::span<const SiteKey>{} : callers->calls);
  const std::string at = place.empty() ? "" : " at " + place;
  const auto with_variable = [&](std::string_view what, std::string_view preposition) {
    const std::string variable = variable_at(operation.address);
    return variable.empty() ? fmt::format("{}{}", what, at)
                            : fmt::format("{} {} `{}`{}", what, preposition, variable, at);
  };
  using enum Operation::Kind;
  switch (operation.kind) {
    case start:
      return "its start";
    case read:
      return with_variable("the read", "of");
    case write:
      return with_variable("the write", "of");
    case atomic:
      return with_variable("the atomic update", "of");
    case sync:
      return with_variable(name_of(operation.sync), "on");
    case system_call:
      return fmt::format("the system call {}{}", find_syscall(static_cast<long>(operation.address))->name,
                         at);
    case created_thread:
      return "the return from creating a thread" + at;
    case sleep:
      return "a sleep" + at;
    case wait:
      return "a wait for the outside" + at;
    default:
      return "the end of a time slice";
  }
}

}  // namespace retread::explorer
