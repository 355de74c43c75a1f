public class Sum {
  public static void main(String[] arguments) {
    System.out.println(java.util.stream.LongStream.range(0, 1000000).parallel().map(n -> n % 7).sum());
  }
}
