// What the runtime has done to a stopped process, read from outside: its modules, their copies, its threads.
#pragma once

#include <list>

#include "runtime/probes/code_map.h"
#include "runtime/session.h"
#include "supervisor/inspect/process.h"

namespace retread {

// The bytes of an object in another process. Only its plain fields mean anything here.
template <typename T>
class ForeignObject {
 public:
  ForeignObject(const ProcessMemory& memory, Address address) { memory.read(address, bytes_); }
  const T* operator->() const { return reinterpret_cast<const T*>(bytes_.data()); }

 private:
  alignas(T) std::array<char, sizeof(T)> bytes_{};
};

class RuntimeView {
 public:
  struct FilePlace {
    std::string path;
    std::uint64_t offset;  // as the ELF file counts addresses
  };

  enum class Modules { read, left_out };

  RuntimeView(pid_t task, const ProcessMemory& memory, const Session& session,
              Modules modules = Modules::read);

  // Catches up with modules that have come and gone. `task` is a thread that still lives.
  void refresh(pid_t task);

  [[nodiscard]] bool has_runtime() const { return runtime_begin_ != 0; }
  // As the recording counts them.
  [[nodiscard]] std::uint32_t process_number() const;
  [[nodiscard]] bool in_runtime(Address pc) const { return pc >= runtime_begin_ && pc < runtime_end_; }
  [[nodiscard]] Address in_library(std::uint64_t offset) const { return runtime_begin_ + offset; }
  // Its .eh_frame_hdr, or zero.
  [[nodiscard]] Address runtime_unwind_table() const;
  [[nodiscard]] bool is_probed(Address pc) const;
  // The file that the runtime has scanned for the program itself.
  [[nodiscard]] std::string program_path() const;
  // Where the module of that file name has been loaded.
  [[nodiscard]] std::optional<Address> base_of(std::string_view name) const;
  [[nodiscard]] std::optional<CopiedInstruction> copy_of(Address original) const;
  [[nodiscard]] std::optional<CachePlace> place_in_cache(Address pc) const;
  [[nodiscard]] std::optional<FilePlace> file_place_of(Address pc) const;
  [[nodiscard]] const Mapping* mapping_at(Address address) const;
  // ThreadId::none for a thread that the runtime does not know.
  [[nodiscard]] ThreadId thread_of(const CpuRegisters& registers) const;
  // The address of its Thread, or zero.
  [[nodiscard]] Address record_of(const CpuRegisters& registers) const;
  [[nodiscard]] Address place_of_record(const CpuRegisters& registers) const;

 private:
  struct SeenModule {
    Address record;  // in the process
    std::string path;
    Address base;
    Address begin;
    Address end;
    Address window;
    std::size_t window_size;
    ImageHeader header;
    std::string tables;  // empty until it has been probed

    [[nodiscard]] CodeMap code_map() const { return {base, window, header, tables.data()}; }
  };

  [[nodiscard]] const SeenModule* module_at(Address address) const;

  const ProcessMemory& memory_;
  const Session& session_;
  bool reads_modules_;
  std::vector<Mapping> mappings_;
  std::list<SeenModule> modules_;
  Address runtime_begin_ = 0;
  Address runtime_end_ = 0;
};

}  // namespace retread
