#include "supervisor/inspect/runtime_view.h"

#include <filesystem>

#include "runtime/probes/loaded_module.h"
#include "runtime/thread.h"

namespace retread {

RuntimeView::RuntimeView(pid_t task, const ProcessMemory& memory, const Session& session, Modules modules)
    : memory_(memory), session_(session), reads_modules_(modules == Modules::read) {
  refresh(task);
}

void RuntimeView::refresh(pid_t task) {
  mappings_ = mappings_of(task);
  std::error_code ignored;
  const std::string library = std::filesystem::weakly_canonical(session_.runtime_path.data(), ignored);
  for (const Mapping& mapping : mappings_) {
    if (mapping.path != library && mapping.path != library + " (deleted)") continue;
    if (runtime_begin_ == 0) runtime_begin_ = mapping.begin;
    if (mapping.executable) runtime_end_ = mapping.end;
  }

  if (runtime_begin_ == 0)
    std::tie(runtime_begin_, runtime_end_) = std::tuple_cat(session_.landmarks.restored_runtime);
  if (!reads_modules_) return;

  // A crashing program may have overwritten anything.
  constexpr std::size_t most_modules = 10'000;
  constexpr std::size_t largest_tables = std::size_t{1} << 30U;
  std::list<SeenModule> known = std::exchange(modules_, {});
  auto record = memory_.get<Address>(runtime_begin_ + session_.landmarks.first_module);
  while (record != 0 && modules_.size() < most_modules) {
    const ForeignObject<LoadedModule> module(memory_, record);
    const ImageHeader& header = module->image.header;
    const auto seen = std::ranges::find(known, record, &SeenModule::record);
    if (seen != known.end() && !seen->tables.empty() && seen->window == module->window) {
      modules_.splice(modules_.end(), known, seen);
    } else {
      const auto fits = [&](auto table, std::size_t size) {
        return table.offset + table.count * size <= header.tables_size;
      };
      const bool sound = header.tables_size < largest_tables && fits(header.runs, sizeof(CopiedRun)) &&
                         fits(header.hops, sizeof(Hop));
      std::string tables(module->probed && sound ? header.tables_size : 0, '\0');
      memory_.read(address_of(module->image.tables), tables);
      modules_.push_back({record, memory_.text_at(address_of(module->path.c_str())), module->base,
                          module->begin, module->end, module->window, module->window_size, header,
                          std::move(tables)});
    }
    record = address_of(module->next.load());
  }
}

std::uint32_t RuntimeView::process_number() const {
  return memory_.get<std::uint32_t>(runtime_begin_ + session_.landmarks.process_number);
}

const RuntimeView::SeenModule* RuntimeView::module_at(Address address) const {
  const auto found = std::ranges::find_if(modules_, [address](const SeenModule& module) {
    return (address >= module.begin && address < module.end) || address - module.window < module.window_size;
  });
  return found == modules_.end() ? nullptr : &*found;
}

Address RuntimeView::runtime_unwind_table() const {
  const auto header = memory_.get<Elf64_Ehdr>(runtime_begin_);
  for (std::size_t index = 0; index < header.e_phnum; ++index) {
    const auto segment =
        memory_.get<Elf64_Phdr>(runtime_begin_ + header.e_phoff + index * sizeof(Elf64_Phdr));
    if (segment.p_type == PT_GNU_EH_FRAME) return runtime_begin_ + segment.p_vaddr;
  }
  return 0;
}

bool RuntimeView::is_probed(Address pc) const {
  const SeenModule* module = module_at(pc);
  return module != nullptr && module->header.checksum != 0;
}

std::string RuntimeView::program_path() const { return modules_.empty() ? "" : modules_.front().path; }

std::optional<Address> RuntimeView::base_of(std::string_view name) const {
  const auto found = std::ranges::find_if(modules_, [name](const SeenModule& module) {
    return std::filesystem::path(module.path).filename() == name;
  });
  return found == modules_.end() ? std::nullopt : std::optional(found->base);
}

std::optional<CopiedInstruction> RuntimeView::copy_of(Address original) const {
  const SeenModule* module = module_at(original);
  if (module == nullptr || module->tables.empty() || original - module->window < module->window_size)
    return std::nullopt;
  return module->code_map().copy_of(original);
}

std::optional<CachePlace> RuntimeView::place_in_cache(Address pc) const {
  const SeenModule* module = module_at(pc);
  if (module == nullptr || module->tables.empty()) return std::nullopt;
  return pc - module->window < module->window_size ? module->code_map().place_in_window(pc)
                                                   : module->code_map().place_in_hop(pc);
}

const Mapping* RuntimeView::mapping_at(Address address) const {
  const auto found = std::ranges::upper_bound(mappings_, address, {}, &Mapping::end);
  return found != mappings_.end() && found->begin <= address ? &*found : nullptr;
}

std::optional<RuntimeView::FilePlace> RuntimeView::file_place_of(Address pc) const {
  const Mapping* mapping = mapping_at(pc);
  const SeenModule* module = module_at(pc);
  if (mapping == nullptr || mapping->path.empty()) return std::nullopt;
  return FilePlace{mapping->path, pc - (module != nullptr ? module->base
                                        : in_runtime(pc)  ? runtime_begin_
                                                          : mapping->begin)};
}

Address RuntimeView::place_of_record(const CpuRegisters& registers) const {
  if (session_.ticking == Ticking::none && private_memory::contains(registers.gs_base))
    return registers.gs_base;
  return registers.fs_base + memory_.get<std::size_t>(runtime_begin_ + session_.landmarks.thread_offset);
}

Address RuntimeView::record_of(const CpuRegisters& registers) const {
  return memory_.get<Address>(place_of_record(registers));
}

ThreadId RuntimeView::thread_of(const CpuRegisters& registers) const {
  const Address thread = record_of(registers);
  return thread == 0 ? ThreadId::none : ForeignObject<Thread>(memory_, thread)->id;
}

}  // namespace retread
